// The charts of the sequential test and the windows: over time, and by frequency.
"use strict";

const GREEK = { __proto__: null, delta: "δ", theta: "θ", alpha: "α", beta: "β", gamma: "γ" };
const DASHED = "8 6", DOTTED = "3 3", DASHES = ["none", DASHED, DOTTED, "8 3 3 3"];
const CHART_HEIGHT = 130, AXIS_HEIGHT = 42;

const timesOf = (clock, series) => series.sample.map((sample, k) => clock.at(sample, series.time[k]));
const timeAxis = ({ type, title }) => ({ type, title });

// All have the same margins, so that they line up.
function drawOverTime(id, chart, height = CHART_HEIGHT) {
  const [indent, right] = isNarrow() ? [62, 12] : [96, 96], top = 20;
  const box = { left: 0, right: byId(id).clientWidth - right, top, bottom: top + height };
  Figure.of(id).show([{ lines: [], ...chart, box }], { height: box.bottom + AXIS_HEIGHT, indent, subject: chart.x.title, keyed: true });
}

// Vertical lines for changes, and lines or bands for the recording's own annotations.
function marksOf(view, clock) {
  const { changes, annotations = [] } = view;
  const line = (at, tone, dash, label, down) => ({ at, tone, dash, label, down, width: label ? 1.5 : 0.6 });
  return [
    ...changes.map(({ sample, time, direction }) => {
      const label = `${direction === "up" ? "▲" : "▼"}${changes.length > 6 || isNarrow() ? "" : " change"}`;
      return line(clock.at(sample, time), "mark", DASHED, changes.length <= 80 && label, -9);
    }),
    ...annotations.flatMap(({ time, duration, text }, k) => {
      const [at, until] = [time, time + duration].map(clock.ofTime);
      const start = line(at, "good", DOTTED, annotations.length <= 15 && shortened(text, 24), 10 + 17 * (k % 3));
      return duration ? [{ at, until, tone: "good", opacity: 0.08 }, start] : [start];
    }),
  ].filter(({ at }) => at !== null);
}

// One range for the strength of the network and of its channels.
function strengthAxis(view, clock) {
  const times = Object.values(view.network_strength).flatMap((series) => timesOf(clock, series));
  return { ...timeAxis(clock), range: rangeOf({}, times, 0) };
}

function drawTimeline(view, clock) {
  const lines = Object.entries(view.network_strength).map(([name, series], k) => ({
    name, x: timesOf(clock, series), y: series.strength, dots: series.strength.length < 20,
    tone: k ? "muted" : "link", dash: DASHES[k % DASHES.length],
  }));
  drawOverTime("timeline", { lines, marks: marksOf(view, clock), x: strengthAxis(view, clock), y: { fromZero: true } });
}

function drawOutStrength(view, clock, method) {
  const z = view.out_strength[method], sorted = Float64Array.from(z.flat()).sort(), names = view.channels;
  // A few artefacts must not wash out the rest.
  const full = sorted[Math.floor(sorted.length * 0.995)] || sorted.at(-1) || 1;
  drawOverTime("out-strength", {
    heat: { x: timesOf(clock, view.network_strength[method]), z, full }, marks: marksOf(view, clock).map((mark) => ({ ...mark, label: "" })),
    x: strengthAxis(view, clock), y: { names, range: [names.length - 0.5, -0.5] },
  }, 10 + clamp(13 * names.length, 110, 800));
}

// A small chart for each link, all on one scale, with its peak marked and the bands shaded.
function drawSpectra({ frequencies, unit, bands, links }) {
  const width = byId("spectra").clientWidth, columns = clamp(Math.floor(width / 280), 1, links.length), rowHeight = 150;
  const state = JSON.stringify([width, links]);
  if (byId("spectra").drawn === state) return;
  byId("spectra").drawn = state;
  const highest = 1.22 * Math.max(...links.flatMap(({ granger }) => granger)) || 1, end = frequencies.at(-1);
  const marks = Object.entries(bands).filter(([, [low]]) => low < end).map(([name, [low, high]], band) => ({
    at: low, until: Math.min(high ?? end, end), tone: "faint", opacity: band % 2 ? 0.12 : 0.3, label: GREEK[name] ?? shortened(name, 8), down: 8,
  }));
  const charts = links.map(({ source, target, granger }, k) => {
    const [left, top] = [((k % columns) * width) / columns, Math.floor(k / columns) * rowHeight], peak = granger.indexOf(Math.max(...granger));
    return {
      title: `${pairName(shortened(source, 12), shortened(target, 12))}, peak ${+frequencies[peak].toPrecision(2)}${unit === "Hz" ? " Hz" : ""}`,
      box: { left, right: left + width / columns - 16, top: top + 26, bottom: top + 112 }, marks,
      lines: [{ x: frequencies, y: granger, tone: "link", filled: true, peak }],
      x: { title: unit, range: [0, end], plain: true }, y: { range: [0, highest] },
    };
  });
  const subject = JSON.stringify(links.map(({ source, target }) => [source, target]));
  Figure.of("spectra").show(charts, { height: rowHeight * Math.ceil(links.length / columns), indent: 30, subject });
}

function drawPairChart(clock, trace) {
  const x = timesOf(clock, trace), lines = [
    { name: "statistic", x, y: trace.statistic, tone: "link" },
    { name: "causal above", x, y: trace.upper, tone: "mark", dash: DASHED },
    // Where the two thresholds have crossed, a link comes first.
    { name: "absent below", x, y: trace.lower.map((lower, k) => Math.min(lower, trace.upper[k])), tone: "muted", dash: DOTTED },
  ];
  drawOverTime("pair-chart", { lines, x: timeAxis(clock), y: { type: "log" } });
}
