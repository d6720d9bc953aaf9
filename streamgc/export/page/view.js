// Lays a stream's state out on the page. The live page and the report both drive this.
"use strict";

const MOST_LISTED = 100;

// What the network and the matrix can show: the sequential test, or a method's latest window.
function layersOf(view) {
  const index = new Map(view.channels.map((name, i) => [name, i])), layers = [];
  const strongestFirst = (a, b) => b.strength - a.strength;
  const analysed = view.settings.command === "analyze";
  if (!analysed) {
    const links = view.state.flatMap((row, i) =>
      row.flatMap((state, j) => (state === CAUSAL ? [{ i, j, strength: view.strength[i][j] }] : [])));
    const name = view.traces ? "Sequential test, at the end" : "Sequential test";
    layers.push({ name, sequential: true, state: view.state, links: links.sort(strongestFirst) });
  }
  for (const fit of view.windows) {
    const state = view.channels.map(() => view.channels.map(() => ABSENT));
    for (const pair of fit.untestable ?? []) state[index.get(pair.source)][index.get(pair.target)] = UNTESTABLE;
    const links = fit.links.map((link) => ({
      i: index.get(link.source), j: index.get(link.target), strength: link.strength, suspect: link.mixing_suspect,
    }));
    layers.push({ name: analysed ? fit.method : `Latest window: ${fit.method}`, state, links });
  }
  return layers;
}

function pairFacts(view, i, j) {
  const facts = [], isPair = (pair) => pair.source === view.channels[i] && pair.target === view.channels[j];
  if (view.settings.command !== "analyze") {
    const reason = Object.keys(view.reasons).find((key) => view.reasons[key].some(([a, b]) => a === i && b === j));
    const detail = reason ?? `statistic ${view.statistic[i][j]}, strength ${view.strength[i][j].toFixed(3)}`;
    facts.push(`Sequential test: ${STATE_NAMES[view.state[i][j]]} (${detail})`);
  }
  for (const fit of view.windows) {
    const link = fit.links.find(isPair), parts = [];
    if (link) parts.push(`strength ${link.strength.toFixed(3)}`, `lags ${link.lags.join(", ") || "not told apart"}`);
    if (link && link.p_value !== null) parts.push(`p-value ${link.p_value.toExponential(1)}`);
    if (link?.mixing_suspect) parts.push("instantaneous mixing could explain it");
    const verdict = link ? `link (${parts.join("; ")})` : fit.untestable?.find(isPair)?.reason ?? "no link, so no lags";
    facts.push(`${fit.method} on samples ${whole(fit.start)}–${whole(fit.end - 1)}: ${verdict}`);
  }
  return facts;
}

function healthLines(view) {
  const { health } = view, lines = [], bad = (text) => lines.push({ text: `⚠ ${text}`, bad: true });
  if (health.error) bad(`Stopped: ${health.error}`);
  else if (health.silent) bad("The feed is silent, so no decision is current.");
  for (const [name, up] of Object.entries(health.sources)) {
    if (up) lines.push({ text: `✓ ${name}` });
    else bad(`Not connected: ${name}`);
  }
  const counts = { rejected: "Rejected messages", dropped: "Dropped samples", skipped_windows: "Skipped windows", write_errors: "Failed writes" };
  const before = lines.length;
  for (const [key, label] of Object.entries(counts)) {
    const some = Object.entries(health[key]).filter(([, count]) => count);
    if (some.length) bad(`${label}: ${some.map(([reason, count]) => `${whole(count)} ${reason}`).join(", ")}`);
  }
  if (lines.length === before) lines.push({ text: "✓ Nothing rejected, dropped or skipped" });
  if (view.gaps) lines.push({ text: `${counted(view.gaps, "gap")}, which no lag spans` });
  if (health.started) lines.push({ text: `Lag ${Math.round(health.lag * 1000)} ms; ${counted(health.queue_depth, "sample")} queued` });
  if (!health.silent) for (const [reason, pairs] of Object.entries(view.reasons)) bad(`${counted(pairs.length, "pair")} untestable: ${reason}`);
  for (const text of [...view.warnings.map((warning) => warning.message), ...(view.notes ?? [])]) bad(text);
  return lines;
}

function settingText(value) {
  if (Array.isArray(value)) return value.map(settingText).join(", ");
  if (value === null || typeof value !== "object") return String(value);
  return Object.entries(value).filter(([, v]) => v !== null).map(([k, v]) => (k === "name" ? v : `${k}=${v}`)).join(":");
}

// Replacing a list that has not changed would cost the reader their focus and their click.
function replaceIfChanged(id, items) {
  const next = html("div", {}, ...items);
  if (next.innerHTML !== byId(id).innerHTML) byId(id).replaceChildren(...items);
}

class StreamView {
  // `traceOf(view, i, j)` gives a pair's statistic over time, or a promise of it.
  constructor(traceOf) {
    this.traceOf = traceOf;
    this.layer = this.pair = null;
    byId("pair-close").addEventListener("click", () => this.pick(null));
  }

  pick(pair) {
    this.pair = pair;
    this.show(this.view);
    if (pair) byId("pair-panel").scrollIntoView({ block: "nearest", behavior: "smooth" });
  }

  show(view) {
    if (this.view?.stream !== view.stream) this.pair = null;
    this.view = view;
    const names = view.channels, clock = clockOf(view), layers = layersOf(view);
    const layer = layers.find(({ name }) => name === this.layer) ?? layers[0];
    const [i, j] = (this.pair ?? []).map((name) => names.indexOf(name));
    const chosen = i >= 0 && j >= 0 ? { i, j } : null;
    const onPick = (source, target) => this.pick([names[source], names[target]]);

    const rate = view.rate && (view.rate >= 0.5 ? `${+view.rate.toPrecision(5)} Hz` : `one every ${+(1 / view.rate).toPrecision(5)} s`);
    const facts = [counted(names.length, "channel"), counted(view.samples, "sample"), rate, view.order && `order ${view.order}`];
    byId("title").textContent = view.stream;
    byId("facts").textContent = facts.filter(Boolean).join(" · ");
    document.body.className = names.length > 32 ? "large" : names.length > 10 ? "medium" : "";
    replaceIfChanged("layers", layers.map(({ name }) => html("button", {
      "aria-pressed": name === layer.name, click: () => { this.layer = name; this.show(this.view); },
    }, name)));

    drawNetwork(names, layer.links, chosen, onPick);
    drawMatrix(names, layer, chosen, onPick);
    byId("timeline-panel").hidden = view.settings.command === "analyze" || view.settings.method?.length === 0;
    const fitted = Object.keys(view.network_strength).length > 0;
    byId("timeline-note").textContent = fitted ? "the mean index over all pairs, window by window" : "waiting for the first window";
    if (fitted && !byId("timeline-panel").hidden) drawTimeline(view, clock);
    else Plotly.purge("timeline");
    this.showLists(view, clock, layer);
    this.showPair(view, clock, chosen);
  }

  showLists(view, clock, layer) {
    const names = view.channels, empty = (text) => [html("li", {}, text)];
    const pairButton = (source, target) => {
      const open = () => this.pick([source, target]);
      return html("button", { pointerdown: open, click: open }, pairName(source, target));
    };
    const links = layer.links.slice(0, MOST_LISTED).map(({ i, j, strength, suspect }) => html("li", {},
      pairButton(names[i], names[j]), suspect ? "may be mixing" : "", html("span", { class: "number" }, strength.toFixed(3))));
    replaceIfChanged("links", links.length ? links : empty("None"));
    byId("links-note").textContent = `${whole(layer.links.length)}, strongest first`;

    const news = (event) => {
      if (event.type === "change") return [`${event.direction === "up" ? "▲" : "▼"} network strength went ${event.direction}`];
      if (event.type === "warning") return [`⚠ ${event.kind.replaceAll("_", " ")}`];
      const verdict = event.state === "causal" ? "appeared" : `gone${event.reason ? ` (${event.reason})` : ""}`;
      return [pairButton(event.source, event.target), verdict];
    };
    const events = view.events.slice(-MOST_LISTED).reverse()
      .map((event) => html("li", {}, html("time", {}, clock.label(event.sample, event.time)), ...news(event)));
    replaceIfChanged("events", events.length ? events : empty("None yet"));
    byId("events-panel").hidden = view.settings.command === "analyze";

    replaceIfChanged("health", healthLines(view).map(({ text, bad }) => html("li", { class: bad ? "bad" : "" }, text)));
    byId("settings").textContent = Object.entries(view.settings)
      .filter(([, value]) => value !== null && settingText(value) !== "")
      .map(([key, value]) => `${key} ${settingText(value)}`).join("  ·  ");
  }

  async showPair(view, clock, chosen) {
    byId("pair-panel").hidden = !chosen;
    if (!chosen) return;
    const { i, j } = chosen, pair = this.pair;
    byId("pair-title").textContent = pairName(...pair);
    replaceIfChanged("pair-facts", pairFacts(view, i, j).map((text) => html("li", {}, text)));
    const trace = await this.traceOf(view, i, j);
    if (!trace || this.pair !== pair) return;
    byId("pair-chart").hidden = !trace.sample.length;
    if (trace.sample.length) drawPairChart(clock, trace);
  }
}
