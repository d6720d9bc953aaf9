// The views of the sequential test and the windows: a network, a matrix, and one pair over time.
"use strict";

const analysed = (view) => view.settings.command === "analyze";

// The names of what the network and the matrix can show, each with its method; none for the test.
function layersOf(view) {
  if (view.settings.command === "links") return [];
  const fits = view.methods.map((method) => ({ name: analysed(view) ? method : `Latest window: ${method}`, method }));
  return analysed(view) ? fits : [{ name: view.traces ? "Sequential test, at the end" : "Sequential test" }, ...fits];
}

function layerOf(pairs, method) {
  const fit = pairs.windows.find((each) => each.method === method);
  if (!fit) {
    const links = pairs.state.flatMap((row, i) =>
      row.flatMap((state, j) => (state === CAUSAL ? [{ i, j, strength: pairs.strength[i][j] }] : [])));
    return { sequential: true, state: pairs.state, links: links.sort((a, b) => b.strength - a.strength) };
  }
  const index = new Map(pairs.channels.map((name, i) => [name, i]));
  const known = (pair) => index.has(pair.source) && index.has(pair.target);
  const state = pairs.channels.map(() => pairs.channels.map(() => ABSENT));
  for (const pair of (fit.untestable ?? []).filter(known)) state[index.get(pair.source)][index.get(pair.target)] = UNTESTABLE;
  const links = fit.links.filter(known).map((link) => ({
    i: index.get(link.source), j: index.get(link.target), strength: link.strength, suspect: link.mixing_suspect,
  }));
  return { state, links };
}

function pairFacts(pairs, tested, i, j) {
  const facts = [], isPair = (pair) => pair.source === pairs.channels[i] && pair.target === pairs.channels[j];
  if (tested) {
    const reason = Object.keys(pairs.reasons).find((key) => pairs.reasons[key].some(([a, b]) => a === i && b === j));
    const detail = reason ?? `statistic ${pairs.statistic[i][j]}, strength ${pairs.strength[i][j].toFixed(3)}`;
    facts.push(`Sequential test: ${STATE_NAMES[pairs.state[i][j]]} (${detail})`);
  }
  for (const fit of pairs.windows) {
    const link = fit.links.find(isPair), parts = [];
    if (link) parts.push(`strength ${link.strength.toFixed(3)}`, `lags ${link.lags.join(", ") || "not told apart"}`);
    if (link && link.p_value !== null) parts.push(`p-value ${link.p_value.toExponential(1)}`);
    if (link?.mixing_suspect) parts.push("instantaneous mixing could explain it");
    const verdict = link ? `link (${parts.join("; ")})` : fit.untestable?.find(isPair)?.reason ?? "no link, so no lags";
    facts.push(`${fit.method} on samples ${whole(fit.start)}–${whole(fit.end - 1)}: ${verdict}`);
  }
  return facts;
}

class PairsPanel {
  // `traceOf(view, source, target)` gives a pair's statistic over time, or a promise of it.
  constructor(traceOf, onPick) {
    Object.assign(this, { traceOf, onPick, pair: null });
    byId("pair-close").addEventListener("click", () => onPick(null));
    byId("matrix").addEventListener("keydown", (event) => this.step(event));
  }

  // Arrow keys move over the matrix, and skip its diagonal.
  step(event) {
    const way = { ArrowUp: [-1, 0], ArrowDown: [1, 0], ArrowLeft: [0, -1], ArrowRight: [0, 1] }[event.key];
    if (!way) return;
    event.preventDefault();
    let cell = this.chosen ? [this.chosen.i, this.chosen.j] : null;
    do cell = cell ? cell.map((at, axis) => at + way[axis]) : [0, 1]; while (cell[0] === cell[1]);
    if (cell.every((at) => at in this.names)) this.onPick(cell.map((at) => this.names[at]));
  }

  button(source, target) {
    const open = () => this.onPick([source, target]);
    return button(pairName(source, target), open, { pointerdown: ({ pointerType }) => pointerType === "mouse" && open() });
  }

  // Charts take their size from the page, so they wait until they are `visible`.
  show(view, method, visible) {
    const names = (this.names = view.pairs.channels), layer = layerOf(view.pairs, method), clock = clockOf(view);
    const [i, j] = (this.pair ?? []).map((name) => names.indexOf(name));
    const chosen = (this.chosen = i >= 0 && j >= 0 ? { i, j } : null);
    const onPick = (source, target) => this.onPick([names[source], names[target]]);
    document.body.className = names.length > 32 ? "large" : names.length > 10 ? "medium" : "";
    byId("pairs-note").hidden = names.length === view.channels.length;
    setText("pairs-note", `The pairs among ${names.length} of the ${whole(view.channels.length)} channels. Search to choose others.`);
    drawNetwork(names, layer.links, chosen, onPick);
    drawMatrix(names, layer, chosen, onPick);
    const links = layer.links.slice(0, MOST_LISTED).map((link) => html("li", {},
      this.button(names[link.i], names[link.j]), link.suspect ? "may be mixing" : "",
      html("span", { class: "number" }, link.strength.toFixed(3))));
    replaceIfChanged("links", links.length ? links : [html("li", {}, "None")]);
    setText("links-note", `${whole(layer.links.length)}, strongest first`);
    if (!visible) return;

    byId("timeline-panel").hidden = analysed(view) || view.settings.method?.length === 0;
    const fitted = Object.keys(view.network_strength ?? {}).length > 0;
    setText("timeline-note", fitted ? "the mean index over all pairs, window by window" : "waiting for the first window");
    byId("timeline").hidden = !fitted;
    if (fitted && !byId("timeline-panel").hidden) drawTimeline(view, clock);
    byId("out-panel").hidden = !(view.out_strength && view.network_strength[view.methods[0]]?.sample.length > 1);
    if (!byId("out-panel").hidden) drawOutStrength(view, clock, view.methods[0]);
    // Beside the sequential test, which has no spectrum, they are those of the main method.
    const fit = method ?? view.methods[0], spectra = view.spectra?.[fit];
    byId("spectra-panel").hidden = !spectra;
    if (spectra) {
      const some = spectra.count > spectra.links.length ? `, the ${spectra.links.length} strongest of ${whole(spectra.count)}` : "";
      setText("spectra-note", `${fit}${some}: how much of the target's power the source's past explains, given all other channels (spectral Granger causality, in nats)`);
      drawSpectra(spectra);
    }
    this.showPair(view, clock, chosen);
  }

  async showPair(view, clock, chosen) {
    byId("pair-panel").hidden = !chosen;
    if (!chosen) return;
    const { pair } = this;
    setText("pair-title", pairName(...pair));
    replaceIfChanged("pair-facts", pairFacts(view.pairs, !analysed(view), chosen.i, chosen.j).map((text) => html("li", {}, text)));
    const trace = await this.traceOf(view, ...pair);
    if (!trace || this.pair !== pair) return;
    byId("pair-chart").hidden = !trace.sample.length;
    if (trace.sample.length) drawPairChart(clock, trace);
  }
}
