// Lays a stream's state out on the page. The live page and the report both drive this.
"use strict";

const MAP = "Map", SEARCHED_FROM = 13;

function healthLines(view) {
  const { health } = view, lines = [], bad = (text) => lines.push({ text: `⚠ ${text}`, bad: true });
  // Unless an incident has taken its place, the sentence at the top says this.
  if (health.silent && view.condition !== "stale") bad("The feed is silent, so no decision is current.");
  for (const [name, up] of Object.entries(health.sources)) {
    if (up) lines.push({ text: `✓ ${name}` });
    else bad(`Not connected: ${name}`);
  }
  const counts = { rejected: "Rejected messages", dropped: "Dropped samples", skipped_windows: "Skipped windows", write_errors: "Failed writes" };
  const before = lines.length;
  for (const [key, label] of Object.entries(counts)) {
    const some = Object.entries(health[key]).filter(([, count]) => count);
    const text = `${label}: ${some.map(([reason, count]) => `${whole(count)} ${reason}`).join(", ")}`;
    // A sample that came twice is no loss.
    if (some.some(([reason]) => reason !== "duplicate")) bad(text);
    else if (some.length) lines.push({ text });
  }
  if (lines.length === before) lines.push({ text: "✓ Nothing rejected, dropped or skipped" });
  for (const [name, seconds] of Object.entries(health.behind_seconds)) if (seconds >= 1) bad(`Behind for ${whole(Math.round(seconds))} s: ${name}`);
  if (health.unsent_events) bad(`${counted(health.unsent_events, "event")} not yet sent`);
  if (view.gaps) lines.push({ text: `${counted(view.gaps, "gap")}, which no lag spans` });
  if (health.started) lines.push({ text: `Lag ${Math.round(health.lag * 1000)} ms; ${counted(health.queue_depth, "sample")} queued` });
  for (const text of new Set([...view.warnings, ...(view.notes ?? [])])) bad(text);
  return lines;
}

function settingText(value) {
  if (Array.isArray(value)) return value.map(settingText).join(", ");
  if (value === null || typeof value !== "object") return String(value);
  return Object.entries(value).filter(([, v]) => v !== null).map(([k, v]) => (k === "name" ? v : `${k}=${v}`)).join(":");
}

// What the sentence on the state of things leaves unsaid.
function sublineOf(view) {
  const count = view.incident_count;
  if (view.condition === "learning") return "No incident can be raised yet.";
  if (view.condition === "normal" && !count) return view.traces ? "No incident in this recording." : "No incident so far.";
  if (count > view.incidents.length && view.revision === undefined) return `The last ${view.incidents.length} of ${counted(count, "incident")}:`;
  return count && !openOf(view).length ? `${counted(count, "incident")} earlier:` : "";
}

// The map ranks the suspects of one incident. The other open ones must not look well there.
function markOrigins(incidents) {
  const origins = new Set(incidents.map(({ suspects: [[channel]] }) => channel));
  for (const box of byId("map").querySelectorAll(".channel")) box.classList.toggle("alarmed", origins.has(JSON.parse(box.dataset.key)[0]));
}

function showPrepared(map) {
  byId("prepared-panel").hidden = !map;
  if (!map) return;
  const start = sharedStart(map.channels);
  const line = (text, members, attributes = {}) => html("li", attributes, text,
    html("small", {}, members.length === map.channels.length ? "every channel" : members.map((k) => map.channels[k].slice(start)).join(", ")));
  replaceIfChanged("prepared", [
    ...map.left_out.map(([why, members]) => line(`⊘ ${why}`, members, { class: "bad" })),
    ...map.prepared.toSorted((a, b) => b[1].length - a[1].length).map(([what, members]) => line(what, members)),
  ]);
}

class StreamView {
  // `data` has `traceOf`, `evidenceOf`, `incidentOf` and `pastOf`, and is told by `need` what is being looked at.
  // A live page's also has `answers`, its controls.
  constructor(data) {
    this.data = data;
    this.layer = null;
    this.pairs = new PairsPanel(data.traceOf, (pair) => this.pickPair(pair));
    this.map = new MapPanel(({ key }) => this.choose({ ...this.choice, key }), () => this.redraw());
    this.timeline = new Timeline(data, (incident) => this.choose({ incident }), () => this.redraw());
    this.evidence = new EvidencePanel(data, (name) => this.map.centreOn(name));
    byId("search").addEventListener("input", () => this.map.reset());
    addEventListener("resize", () => this.redraw());
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => this.redraw());
    addEventListener("keydown", (event) => {
      if (event.key === "Escape") {
        this.choice = this.pairs.pair = null;
        byId("search").value = "";
        this.map.reset();
      } else if (event.key === "/" && event.target !== byId("search") && !byId("search").hidden) {
        event.preventDefault();
        byId("search").focus();
      }
    });
  }

  redraw() {
    if (this.view) this.show(this.view);
  }

  // `choice` has the number of the `incident` to mark, the `key` of an edge to explain, or both.
  choose(choice) {
    Object.assign(this, { choice, layer: MAP });
    this.redraw();
    byId("evidence-panel").scrollIntoView({ block: "nearest", behavior: "smooth" });
  }

  pickPair(pair) {
    this.pairs.pair = pair;
    if (this.layer === MAP) this.layer = layersOf(this.view)[0].name;
    this.redraw();
    if (pair && document.activeElement !== byId("matrix")) byId("pair-panel").scrollIntoView({ block: "nearest", behavior: "smooth" });
  }

  // The reader's choice while it exists; else the newest open incident, a report's last, or the strongest link.
  shownOf(view, past) {
    const { choice } = this, last = view.incidents.at(-1);
    const marked = [...view.incidents, ...past.incidents].find(({ number }) => number === choice?.incident) ?? openOf(view).at(-1) ?? (view.traces ? last : undefined);
    const edges = withBroken(view.map, marked?.suspects), edge = [...edges, ...possibleOf(view.map)].find(({ key }) => key === choice?.key);
    if (edge || marked) return edge ? { edge, marked } : { incident: marked, marked };
    this.usual = edges.find(({ key }) => key === this.usual?.key) ?? edges[0];
    return { edge: this.usual };
  }

  show(view) {
    if (this.view && this.view.stream !== view.stream) {
      this.pairs.pair = this.choice = null;
      this.map.forget();
    }
    // A new incident matters more than what was being looked at.
    if (this.view && view.incident_count !== this.view.incident_count) this.choice = null;
    this.view = view;
    const mapped = !analysed(view) && view.settings.map !== false, lone = view.channels.length === 1;
    const layers = [...(mapped ? [{ name: MAP }] : []), ...(mapped && lone ? [] : layersOf(view))];
    const layer = layers.find(({ name }) => name === this.layer) ?? layers[0], onMap = layer.name === MAP;
    this.layer = layer.name;

    const rate = view.rate && (view.rate >= 0.5 ? `${+view.rate.toPrecision(5)} Hz` : `one every ${+(1 / view.rate).toPrecision(5)} s`);
    const facts = [counted(view.channels.length, "channel"), counted(view.samples, "sample"), rate, view.order && `order ${view.order}`];
    setText("title", view.stream);
    setText("facts", facts.filter(Boolean).join(" · "));
    fill(byId("condition"), { class: view.condition }, []).hidden = !mapped && view.condition !== "stale";
    const [lead, rest = ""] = view.sentence.split(/(?=; (?:then|so did) )(.*)/s);
    replaceIfChanged("sentence", [lead, html("span", {}, rest)]);
    setText("subline", sublineOf(view));
    replaceIfChanged("unwatched", view.unwatched.map((text) => html("li", {}, text)));
    byId("layers").hidden = layers.length < 2 && onMap;
    replaceIfChanged("layers", layers.map(({ name }) => button(name, () => {
      this.layer = name;
      this.redraw();
    }, { "aria-pressed": name === layer.name })));
    const partial = view.pairs?.channels.length < view.channels.length;
    byId("search").hidden = onMap ? view.channels.length < SEARCHED_FROM : !partial;
    fill(byId("map-view"), { class: lone ? "lone" : "" }, []).hidden = !onMap;
    byId("pairs-view").hidden = onMap;

    const past = this.timeline.pastOf(view), shown = this.shownOf(view, past);
    this.timeline.show(view, past, shown.marked?.number);
    this.data.answers?.show(view, shown.marked);
    if (onMap) {
      this.map.show(view, shown);
      markOrigins(openOf(view).filter(({ number }) => number !== shown.marked?.number));
      this.evidence.show(view, shown);
    }
    if (view.pairs && !lone && (!onMap || view.channels.length < SEARCHED_FROM)) this.pairs.show(view, layer.method, !onMap);
    this.showLists(view, past, mapped);
    this.data.need(onMap ? null : [...(this.pairs.pair ?? []), ...searched(view.channels)]);
  }

  showLists(view, past, mapped) {
    const clock = clockOf(view);
    const list = (id, events, words) => {
      const items = events.toReversed().map((event) => html("li", {}, html("time", {}, clock.label(event.sample, event.time)), ...words(event)));
      replaceIfChanged(id, items.length ? items : [html("li", {}, "None yet")]);
    };
    const told = new Set(view.news.map(({ sample, text }) => `${sample} ${text}`)), [oldest] = view.news;
    const earlier = past.links.filter(({ sample, time, text }) => !told.has(`${sample} ${text}`) && !(time > oldest?.time));
    list("news", [...earlier, ...view.news], ({ text }) => [text]);
    list("events", view.events, (event) => {
      if (event.type === "change") return [`${event.direction === "up" ? "▲" : "▼"} network strength went ${event.direction}`];
      if (event.type === "warning") return [`⚠ ${event.kind.replaceAll("_", " ")}`];
      const verdict = event.state === "causal" ? "appeared" : `gone${event.reason ? ` (${event.reason})` : ""}`;
      return [this.pairs.button(event.source, event.target), verdict];
    });
    byId("past").hidden = ["analyze", "links"].includes(view.settings.command);
    byId("news-panel").hidden = !mapped;
    byId("events-panel").hidden = view.channels.length === 1;
    byId("caveats-panel").hidden = !view.caveats.length;
    replaceIfChanged("caveats", view.caveats.map((text) => html("li", {}, text)));
    showPrepared(view.map);
    replaceIfChanged("health", healthLines(view).map(({ text, bad }) => html("li", { class: bad ? "bad" : "" }, text)));
    setText("settings", Object.entries(view.settings)
      .filter(([, value]) => value !== null && settingText(value) !== "")
      .map(([key, value]) => `${key} ${settingText(value)}`).join("  ·  "));
  }
}
