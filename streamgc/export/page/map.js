// The map: chooses which channels and links to draw, and lists them in words.
"use strict";

const RANKED = 5, MOST_DRAWN = 200, MOST_ASIDE = 12;
// A link that is on show stays until another is this many times stronger.
const LOYALTY = 1.3;

const keyOf = (source, target) => JSON.stringify([source, target]);
const touches = (edge, name) => edge.source === name || edge.target === name;
const endsOf = (edges) => edges.flatMap(({ source, target }) => [source, target]);

const unpacked = (map, rows) => rows.map(([i, j, strength, phrase]) => {
  const [sign, label, sentence] = map.phrases[phrase], ends = { source: map.channels[i], target: map.channels[j] };
  const text = sentence.replace(/\{(source|target)\}/g, (_, end) => ends[end]);
  return { ...ends, key: keyOf(ends.source, ends.target), strength, sign, label: sign ? label : "", directed: Boolean(sign || label), text };
});

// The links, then the same-sample pairs, each strongest first.
const edgesOf = (map) => (map.unpacked ??= unpacked(map, map.edges));
// They are listed, and never drawn.
const possibleOf = (map) => (map ? unpacked(map, map.possible).map((edge) => ({ ...edge, possible: true })) : []);

// The names that hold every word in the search box.
function searched(names) {
  const words = byId("search").value.toLowerCase().split(/\s+/).filter(Boolean);
  return words.length ? names.filter((name) => words.every((word) => name.toLowerCase().includes(word))) : [];
}

// How many letters all names begin with, up to a separator. The boxes leave them out.
function sharedStart(names) {
  const starts = [...names[0].matchAll(/[/.:](?=.)/g)].map(({ index }) => names[0].slice(0, index + 1));
  return starts.findLast((start) => names.every((name) => name.startsWith(start) && name !== start))?.length ?? 0;
}

// A suspect's broken link is drawn, whether or not the map still has it.
function withBroken(map, suspects = []) {
  if (!map) return [];
  const edges = edgesOf(map), known = (ends) => ends.every((name) => map.channels.includes(name));
  const broken = suspects.slice(0, map.drawn.suspects).filter(known).map(([target, source]) => {
    const key = keyOf(source, target), link = edges.find((edge) => edge.key === key && edge.sign);
    const gone = { source, target, key, sign: 1, directed: true, strength: 0, label: "", text: `${source} no longer drives ${target}`, gone: true };
    return { ...(link ?? gone), broken: true, label: link ? `${link.label} ✕` : "✕ lost" };
  });
  return [...broken, ...edges.filter(({ key }) => !broken.some((edge) => edge.key === key))];
}

// One arrow for all links of one sign between two groups.
function edgesBetween(edges, groupOf) {
  const crossing = edges.filter(({ source, target, sign }) => sign && groupOf.get(source) !== groupOf.get(target));
  const bundles = Map.groupBy(crossing, ({ source, target, sign }) => JSON.stringify([groupOf.get(source), groupOf.get(target), sign]));
  return [...bundles].map(([key, members]) => {
    const [source, target, sign] = JSON.parse(key), { label } = members.at(-1), count = members.length;
    const alike = members.every((edge) => edge.broken || edge.label === label);
    return {
      key, source, target, sign, directed: true, first: members[0], strength: members.reduce((sum, edge) => sum + edge.strength, 0),
      label: count === 1 ? label : `${alike ? label : label[0]} ×${count}`, text: `${counted(count, "link")}, such as: ${members[0].text}`,
    };
  }).sort((a, b) => b.strength - a.strength);
}

function describeGroup(node, edges, groupOf) {
  const isIn = (name) => groupOf.get(name) === node.name;
  const inner = edges.filter(({ source, target, sign, gone }) => sign && !gone && isIn(source) && isIn(target)).length;
  node.title = `${node.name}: ${counted([...groupOf.keys()].filter(isIn).length, "channel")}`;
  if (inner) Object.assign(node, { idle: false, caption: `${node.name} (${counted(inner, "link").replace(" ", "\u00a0")})` });
}

class MapPanel {
  constructor(onChoose, redraw) {
    Object.assign(this, { onChoose, redraw });
    this.forget();
    const on = (id, kind, change) => byId(id).addEventListener(kind, () => {
      change();
      redraw();
    });
    on("map-back", "click", () => this.back());
    on("map-grouping", "change", () => Object.assign(this, { grouping: +byId("map-grouping").value, group: null, centre: null }));
    on("map-shape", "click", () => { this.asFlow = !this.asFlow; });
    on("map-more", "click", () => { this.more = !this.more; });
    on("map-tidy", "click", () => {
      this.kept.clear();
      this.drawn = [];
    });
  }

  forget() {
    Object.assign(this, { grouping: -1, group: null, centre: null, more: false, asFlow: false, kept: new Map(), drawn: [], onShow: new Set() });
  }

  back() {
    if (this.centre !== null) this.centre = null;
    else if (this.group !== null) this.group = null;
    else byId("search").value = "";
  }

  reset() {
    this.centre = this.group = null;
    this.redraw();
  }

  centreOn(name) {
    this.centre = name;
    this.redraw();
    byId("map-title").scrollIntoView({ block: "nearest" });
  }

  // The channels that the reader has narrowed the map to; null for all of them.
  focusOf(map, groups) {
    if (!map.channels.includes(this.centre)) this.centre = null;
    if (this.centre !== null) return { title: `Neighbours of ${this.centre}`, names: [this.centre] };
    if (groups?.names.includes(this.group)) return { title: `Group ${this.group}`, names: map.channels.filter((_, k) => groups.names[groups.of[k]] === this.group) };
    const names = searched(map.channels);
    return byId("search").value.trim() ? { title: `${counted(names.length, "channel")} found`, names } : null;
  }

  // The first suspect's edges, then the strongest links, a third as many same-sample pairs, and sure ones in the room that is left.
  mainEdges(edges, most, suspect, around) {
    const weight = (edge) => Math.abs(edge.strength) * (this.onShow.has(edge.key) ? LOYALTY : 1);
    const best = (some, count) => some.toSorted((a, b) => weight(b) - weight(a)).slice(0, count);
    const urgent = [...edges.filter((edge) => edge.broken), ...edges.filter((edge) => touches(edge, suspect)).slice(0, around)];
    const links = best(edges.filter(({ sign }) => sign), most), pairs = best(edges.filter(({ sign }) => !sign), Math.floor(most / 3));
    const sure = best(edges.filter(({ sign, directed }) => !sign && directed), most - links.length);
    return [...new Set([...urgent, ...links, ...pairs, ...sure])];
  }

  show(view, { edge, marked }) {
    const { map } = view, width = byId("map-frame").clientWidth, suspects = marked?.suspects ?? [];
    const state = [map, width, JSON.stringify(suspects), byId("search").value, this.grouping, this.group, this.centre, this.more, this.asFlow];
    if (state.some((value, k) => value !== this.drawn[k])) {
      if (map) this.draw(map, width, suspects, view.condition === "learning");
      else this.drawNothing();
      this.drawn = state;
    }
    for (const arrow of byId("map").querySelectorAll(".arrow")) arrow.classList.toggle("chosen", arrow.dataset.key === edge?.key);
    for (const item of byId("direct-panel").querySelectorAll("button")) item.setAttribute("aria-pressed", item.dataset.key === edge?.key);
  }

  drawNothing() {
    setText("map-title", "Map");
    setText("map-note", "waiting for enough samples");
    for (const id of ["map", "map-key", "aside"]) byId(id).replaceChildren();
    byId("map").setAttribute("height", 0);
    byId("map-tools").hidden = byId("direct-panel").hidden = true;
  }

  draw(map, width, suspects, learning) {
    const groups = map.groupings[this.grouping], focus = this.focusOf(map, groups), found = new Set(focus?.names);
    const among = (edges) => edges.filter(({ source, target }) => !focus || found.has(source) || found.has(target));
    const all = among(withBroken(map, suspects)), tier = isNarrow() ? 0 : 1, most = this.more ? MOST_DRAWN : map.drawn.links[tier];
    const grouped = groups && !focus, start = grouped ? 0 : sharedStart(map.channels), names = grouped ? groups.names : map.channels;
    const nameOf = new Map(map.channels.map((name, k) => [name, grouped ? groups.names[groups.of[k]] : name]));
    const candidates = grouped ? edgesBetween(all, nameOf) : all, ranked = suspects.map(([name]) => nameOf.get(name));
    const edges = this.mainEdges(candidates, most, ranked[0], map.drawn.around), linked = new Set(endsOf(edges));
    const sites = new Map(grouped || this.asFlow ? [] : map.head.map(([k, ...site]) => [map.channels[k], site]));
    const extra = grouped ? names : focus ? focus.names.slice(0, sites.size || this.centre !== null ? most : 0)
      : ranked.slice(0, map.drawn.suspects).filter((name) => name !== undefined);
    const nodes = [...new Set([...linked, ...extra, ...sites.keys()])].map((name) => ({
      name, caption: name.slice(start), title: name, rank: ranked.slice(0, RANKED).indexOf(name) + 1, idle: !linked.has(name), found: found.has(name),
    }));
    if (grouped) for (const node of nodes) describeGroup(node, all, nameOf);
    this.onShow = new Set(edges.map(({ key }) => key));

    const grid = gridOf(names.map((name) => name.slice(start)), nodes.map(({ caption }) => caption), edges, width);
    const holdsAll = (places) => places.filter(([k]) => linked.has(names[k])).length === linked.size;
    const layout = grouped ? [...names.map((_, k) => [k, 0, 0]), ...groups.places] : map.layouts.slice(tier).find(holdsAll) ?? map.layouts.at(-1);
    const kept = !sites.size && this.keptPlaces(JSON.stringify([focus?.title, byId("search").value, this.grouping, most]), nodes, edges, grid, learning,
      () => (this.centre === null ? new Map(layout.map(([k, ...place]) => [names[k], place])) : this.aroundCentre(edges)));
    const open = (name) => (grouped ? (this.group = name, this.redraw()) : this.centreOn(name));
    const scene = kept ? flowScene(nodes, edges, kept) : headScene(nodes, edges, sites, grid);
    drawDiagram(nodes, edges, scene, open, (edge) => this.onChoose(edge.first ?? edge));

    const count = (some) => some.filter(({ sign, gone }) => sign && !gone).length, total = focus || grouped ? count(candidates) : map.counts[0];
    setText("map-title", focus?.title ?? (grouped ? "Map of groups" : "Map"));
    setText("map-note", grouped ? "click a group for its channels" : count(edges) < total ? `${count(edges)} of ${whole(total)} links, the main ones` : total ? counted(total, "direct link") : `no direct link${all.length || focus || !map.sufficiency ? "" : `. ${map.sufficiency}`}`);
    this.showTools(map, { focus, grouped, partial: edges.length < candidates.length, untidy: kept?.places?.newcomers > 0 });
    this.showKey(edges, nodes, map.channels[0].slice(0, start));
    const onShow = new Set([...linked, ...extra]), anyLink = new Set(endsOf(candidates)), leftOut = new Set(map.left_out.flatMap(([, members]) => members.map((k) => map.channels[k])));
    const rest = (focus?.names ?? names).filter((name) => !onShow.has(name) && !sites.has(name));
    this.showAside(Map.groupBy(rest, (name) => (anyLink.has(name) ? "Weaker links" : leftOut.has(name) ? "Left out" : "No link")), start, open);
    this.showList(among(edgesOf(map)), among(possibleOf(map)), focus ? null : map.counts);
  }

  // Causes before the chosen channel, and effects after it.
  aroundCentre(edges) {
    const causes = new Set(edges.filter(({ target }) => target === this.centre).map(({ source }) => source));
    const effects = new Set(edges.map(({ target }) => target).filter((name) => name !== this.centre && !causes.has(name)));
    return new Map([causes, new Set([this.centre]), effects].flatMap((names, column) =>
      [...names].map((name, k) => [name, [column, k - (names.size - 1) / 2]])));
  }

  // The places of the whole map outlast a visit to a part of it. They are laid out afresh only for
  // another width, or for new channels while the map is young or if they outnumber the old.
  keptPlaces(key, nodes, edges, grid, learning, layout) {
    const names = nodes.map(({ name }) => name);
    let kept = this.kept.get(key);
    const fresh = names.filter((name) => !kept?.places.cells.has(name)).length;
    if (kept?.grid.width !== grid.width || (fresh && learning) || fresh > names.length / 2) {
      const places = new Places(names, edges, layout(), grid.room);
      kept = { grid, places, frame: frameOf(places, grid) };
      places.room = kept.frame.room;
    }
    kept.places.admit(names, edges);
    this.kept.delete(key);
    this.kept = new Map([...this.kept, [key, kept]].filter(([each], k, all) => JSON.parse(each)[0] === null || k === all.length - 1));
    return kept;
  }

  showTools(map, { focus, grouped, partial, untidy }) {
    byId("map-tools").hidden = false;
    byId("map-back").hidden = !focus;
    byId("map-grouping").hidden = !map.groupings.length || Boolean(focus) || map.head.length > 0;
    const words = ({ names }) => `Group: ${shortened(names.slice(0, 3).join(", "), 30)}${names.length > 3 ? ", …" : ""}`;
    replaceIfChanged("map-grouping", ["No grouping", ...map.groupings.map(words)].map((text, k) => html("option", { value: k - 1 }, text)));
    byId("map-grouping").value = map.groupings[this.grouping] ? this.grouping : -1;
    byId("map-shape").hidden = !map.head.length || Boolean(grouped);
    setText("map-shape", this.asFlow ? "On a head" : "As a flow");
    byId("map-more").hidden = !partial && !this.more;
    setText("map-more", this.more ? "Main links" : "More links");
    byId("map-tidy").hidden = !untidy;
  }

  showKey(edges, nodes, start) {
    const key = [
      [edges.some(({ sign }) => sign > 0), "─▶ + raises"],
      [edges.some(({ sign }) => sign < 0), "─▷ − lowers"],
      [edges.some(({ sign }) => sign), "the time is the delay; thicker is stronger"],
      [edges.some(({ label }) => label.includes("~")), "~ nonlinear"],
      [edges.some(({ sign, directed }) => !sign && directed), "···▶ within one sample"],
      [edges.some(({ directed }) => !directed), "···· within one sample, either way"],
      [edges.some(({ broken }) => broken), "✕ broke or changed"],
      [nodes.some(({ rank }) => rank), "❶ first suspect"],
      [start, `every name begins with ${start}`],
    ];
    replaceIfChanged("map-key", key.filter(([used]) => used).map(([, text]) => html("span", {}, text)));
  }

  showAside(kinds, start, open) {
    const most = isNarrow() ? MOST_ASIDE / 2 : MOST_ASIDE;
    replaceKeepingFocus(byId("aside"), [...kinds].sort().map(([kind, names]) => html("p", {}, `${kind}:`,
      ...names.slice(0, most).flatMap((name) => [button(name.slice(start), () => open(name)), " "]),
      names.length > most ? ` and ${whole(names.length - most)} more` : "")));
  }

  showList(edges, possible, counts) {
    const [links, pairs] = [edges.filter(({ sign }) => sign), edges.filter(({ sign }) => !sign)];
    const item = ({ key, text, strength, sign }) => html("li", {},
      button(text, () => this.onChoose({ key }), { "data-key": key }),
      html("span", { class: "number" }, `${sign ? "" : "r = "}${strength.toFixed(2)}`));
    const [linkCount, pairCount, possibleCount] = counts ?? [links.length, pairs.length, possible.length];
    byId("direct-panel").hidden = !edges.length && !possible.length;
    byId("possible-part").hidden = !possible.length;
    setText("possible-note", `${whole(possibleCount)}, not shown on the map`);
    replaceKeepingFocus(byId("possible"), possible.map(item));
    setText("direct-note", `${linkCount ? `${whole(linkCount)}, strongest first` : "none"}${pairCount ? `; then ${counted(pairCount, "pair")} within one sample` : ""}`);
    replaceKeepingFocus(byId("direct"), [...links.slice(0, MOST_LISTED), ...pairs.slice(0, MOST_LISTED)].map(item));
  }
}
