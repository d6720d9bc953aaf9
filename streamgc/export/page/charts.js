// The charts over time, drawn by plotly.
"use strict";

// plotly cannot read the style sheet, whose colours depend on dark mode.
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const GREEK = { __proto__: null, delta: "δ", theta: "θ", alpha: "α", beta: "β", gamma: "γ" };
const DASHES = ["solid", "dash", "dot", "dashdot"];

const timesOf = (clock, series) => series.sample.map((sample, k) => clock.at(sample, series.time[k]));

const axisOf = (options) => ({ gridcolor: colour("line"), zerolinecolor: colour("faint"), ticklabelstandoff: 4, ...options });
const timeAxis = (clock) => ({ type: clock.type, title: { text: clock.title, standoff: 4 } });

function draw(id, traces, layout) {
  return Plotly.react(id, traces, {
    font: { family: "system-ui, sans-serif", size: 12, color: colour("ink") },
    paper_bgcolor: colour("paper"),
    plot_bgcolor: colour("paper"),
    // On a touch screen a drag must scroll the page.
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    width: byId(id).clientWidth,
    ...layout,
  }, { displayModeBar: false, showTips: false });
}

function plot(id, clock, traces, layout) {
  const few = isNarrow() ? { nticks: 4, tickangle: 0, automargin: true } : {};
  draw(id, traces, {
    margin: isNarrow() ? { l: 70, r: 12, t: 22, b: 38 } : { l: 96, r: 96, t: 22, b: 38 },
    legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom" },
    uirevision: "kept",
    ...layout,
    xaxis: axisOf({ ...timeAxis(clock), zeroline: false, ...few, ...layout.xaxis }),
    yaxis: axisOf(layout.yaxis),
  });
}

// Vertical lines for changes, and lines or bands for the recording's own annotations.
function marksOf(view, clock) {
  const shapes = [], annotations = [];
  const add = (x0, x1, text, color, dash, labelled, y) => {
    if (x0 === null) return;
    const span = { xref: "x", yref: "paper", x0, x1, y0: 0, y1: 1 };
    if (x1 !== x0) shapes.push({ ...span, type: "rect", fillcolor: color, opacity: 0.08, line: { width: 0 } });
    shapes.push({ ...span, x1: x0, type: "line", line: { color, dash, width: labelled ? 1.5 : 0.6 } });
    const label = { x: x0, y, yref: "paper", xanchor: y < 1 ? "left" : "center", yanchor: "bottom", showarrow: false };
    if (labelled) annotations.push({ ...label, text, font: { color }, bgcolor: colour("paper") });
  };
  for (const { sample, time, direction } of view.changes) {
    const x = clock.at(sample, time), arrow = direction === "up" ? "▲" : "▼";
    add(x, x, view.changes.length > 6 || isNarrow() ? arrow : `${arrow} change`, colour("mark"), "dash", view.changes.length <= 80, 1);
  }
  const marks = view.annotations ?? [];
  marks.forEach(({ time, duration, text }, k) => {
    const [x0, x1] = [time, time + duration].map(clock.ofTime);
    add(x0, x1, plotText(shortened(text, 24)), colour("good"), "dot", marks.length <= 15, 0.86 - 0.13 * (k % 3));
  });
  return { shapes, annotations };
}

// One range for the charts of a report, so that they line up.
function spanOf(view, clock) {
  const times = Object.values(view.network_strength).flatMap((series) => timesOf(clock, series)).filter((x) => x !== null);
  const ends = times.toSorted((a, b) => (a > b) - (a < b));
  return view.out_strength && ends.length > 1 ? { range: [ends[0], ends.at(-1)] } : {};
}

function drawTimeline(view, clock) {
  const traces = Object.entries(view.network_strength).map(([name, series], k) => ({
    name, x: timesOf(clock, series), y: series.strength,
    mode: series.strength.length < 20 ? "lines+markers" : "lines",
    line: { color: k ? colour("muted") : colour("link"), width: 1.6, dash: DASHES[k % DASHES.length] },
  }));
  plot("timeline", clock, traces, {
    ...marksOf(view, clock), xaxis: spanOf(view, clock), yaxis: { rangemode: "tozero", tickformat: "~g" },
  });
}

function drawOutStrength(view, clock, method) {
  const z = view.out_strength[method], rows = view.channels.map((_, i) => i);
  const sorted = Float64Array.from(z.flat()).sort();
  plot("out-strength", clock, [{
    type: "heatmap", x: timesOf(clock, view.network_strength[method]), y: rows, z,
    // A few artefacts must not wash out the rest.
    zmin: 0, zmax: sorted[Math.floor(sorted.length * 0.995)] || sorted.at(-1) || 1,
    colorscale: [[0, colour("paper")], [0.65, colour("link")], [1, colour("ink")]],
    showscale: !isNarrow(), colorbar: { thickness: 12, outlinewidth: 0 }, hovertemplate: "%{y}, %{x}: %{z}<extra></extra>",
  }], {
    shapes: marksOf(view, clock).shapes,
    height: 70 + Math.min(800, Math.max(110, 13 * rows.length)),
    xaxis: spanOf(view, clock),
    yaxis: {
      autorange: "reversed", tickvals: rows, zeroline: false, showgrid: false, ticks: "",
      ticktext: view.channels.map((name) => plotText(shortened(name, isNarrow() ? 8 : 14))),
      tickfont: { size: Math.min(11, 750 / rows.length) },
    },
  });
}

// A small chart for each link, all on one scale, with its peak marked and the bands shaded.
function drawSpectra({ frequencies, unit, bands, links }) {
  const width = byId("spectra").clientWidth, columns = clamp(Math.floor(width / 280), 1, links.length), rows = Math.ceil(links.length / columns);
  const state = JSON.stringify([width, colour("paper"), links]), font = { size: 11, color: colour("muted") };
  if (byId("spectra").drawn === state) return;
  byId("spectra").drawn = state;
  const top = 1.22 * Math.max(...links.flatMap(({ granger }) => granger)), end = frequencies.at(-1), rowHeight = 150;
  const layout = { height: rowHeight * rows, margin: { l: 36, r: 10, t: 0, b: 0 }, showlegend: false, annotations: [], shapes: [] };
  const traces = links.flatMap(({ source, target, granger }, k) => {
    const n = k ? k + 1 : "", [x, y] = [`x${n}`, `y${n}`], [row, column] = [Math.floor(k / columns), k % columns];
    const peak = granger.indexOf(Math.max(...granger)), down = (pixels) => 1 - (row + pixels / rowHeight) / rows;
    layout[`xaxis${n}`] = axisOf({
      anchor: y, domain: [column / columns, (column + (columns > 1 ? 0.9 : 1)) / columns], range: [0, end], nticks: 6, tickangle: 0,
      showgrid: false, tickfont: font, title: { text: unit, standoff: 0, font },
    });
    layout[`yaxis${n}`] = axisOf({ anchor: x, domain: [down(112), down(26)], range: [0, top], nticks: 3, tickfont: font, showticklabels: !column });
    const text = `${plotText(pairName(shortened(source, 12), shortened(target, 12)))}, peak ${+frequencies[peak].toPrecision(2)}${unit === "Hz" ? " Hz" : ""}`;
    layout.annotations.push({ text, xref: `${x} domain`, yref: `${y} domain`, x: 0, y: 1, xanchor: "left", yanchor: "bottom", showarrow: false });
    Object.entries(bands).filter(([, [low]]) => low < end).forEach(([name, [low, high]], band) => {
      const span = { xref: x, yref: `${y} domain` }, stop = Math.min(high, end);
      layout.shapes.push({ ...span, type: "rect", layer: "below", x0: low, x1: stop, y0: 0, y1: 1, fillcolor: colour("faint"), opacity: band % 2 ? 0.12 : 0.3, line: { width: 0 } });
      const label = GREEK[name] ?? shortened(name, 8), fits = textWidth(label, "11px") < (((stop - low) / end) * width * 0.8) / columns;
      if (fits) layout.annotations.push({ ...span, text: plotText(label), x: (low + stop) / 2, y: 1, yanchor: "top", borderpad: 0, showarrow: false, font });
    });
    const on = { xaxis: x, yaxis: y, name: "" };
    return [
      { ...on, x: frequencies, y: granger, mode: "lines", fill: "tozeroy", line: { color: colour("link"), width: 1.5 } },
      { ...on, x: [frequencies[peak]], y: [granger[peak]], mode: "markers", marker: { color: colour("mark") }, cliponaxis: false },
    ];
  });
  draw("spectra", traces, layout);
}

function drawPairChart(clock, trace) {
  const x = timesOf(clock, trace), positive = (values) => values.map((value) => (value > 0 ? value : null));
  const line = (name, values, color, dash) => ({ name, x, y: positive(values), mode: "lines", line: { color, dash, width: 1.6 } });
  plot("pair-chart", clock, [
    line("statistic", trace.statistic, colour("link"), "solid"),
    line("causal above", trace.upper, colour("mark"), "dash"),
    // Where the two thresholds have crossed, a link comes first.
    line("absent below", trace.lower.map((lower, k) => Math.min(lower, trace.upper[k])), colour("muted"), "dot"),
  ], { yaxis: { type: "log", dtick: 1, tickformat: "~g" } });
}
