// The charts over time, drawn by plotly.
"use strict";

// plotly cannot read the style sheet, whose colours depend on dark mode.
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
const DASHES = ["solid", "dash", "dot", "dashdot"];

const timesOf = (clock, series) => series.sample.map((sample, k) => clock.at(sample, series.time[k]));

const axisOf = (options) => ({ gridcolor: colour("line"), zerolinecolor: colour("faint"), ...options });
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
    margin: isNarrow() ? { l: 52, r: 12, t: 22, b: 38 } : { l: 96, r: 96, t: 22, b: 38 },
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
      autorange: "reversed", tickvals: rows, zeroline: false, showgrid: false,
      ticktext: view.channels.map((name) => plotText(shortened(name, isNarrow() ? 8 : 14))),
      tickfont: { size: Math.min(11, 750 / rows.length) },
    },
  });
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
