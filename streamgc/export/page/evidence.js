// Why a link or an incident is believed: a stack of small charts.
"use strict";

const TITLE_HEIGHT = 28, AXIS_HEIGHT = 42, FEWEST_SHOWN = 120, DELAYS_SHOWN = 15, MOST_TRACED = 4;

// The unit in which so many samples read best, and the length of one sample in it.
function unitOf(samples, rate) {
  if (!rate) return { name: "samples", each: 1 };
  const units = [["days", 86400], ["hours", 3600], ["minutes", 60], ["seconds", 1], ["ms", 1e-3]];
  const [name, size] = units.find(([, seconds]) => samples / rate >= 2 * seconds) ?? units.at(-1);
  return { name, each: 1 / rate / size };
}

const lineOf = (x, y, name, tone, style = {}) => ({ x, y, name, mode: "lines", line: { color: colour(tone), width: 1.5, ...style } });

// One figure is quicker to draw than several. A chart with no `xaxis` shares that of the next.
function drawStack(charts, revision) {
  const heights = charts.map((chart) => TITLE_HEIGHT + chart.height + (chart.xaxis ? AXIS_HEIGHT : 4));
  const height = heights.reduce((a, b) => a + b, 0), traces = [], left = 46;
  const layout = { height, margin: { l: left, r: 10, t: 0, b: 0 }, showlegend: false, hovermode: "x", uirevision: revision, annotations: [], shapes: [] };
  const suffix = (k) => (k ? k + 1 : ""), font = { size: 11, color: colour("muted") };
  let top = height;
  charts.forEach((chart, k) => {
    const owner = charts.findIndex((other, at) => at >= k && other.xaxis), [x, y] = [`x${suffix(owner)}`, `y${suffix(k)}`];
    const domain = [top - TITLE_HEIGHT - chart.height, top - TITLE_HEIGHT].map((at) => at / height);
    layout[`yaxis${suffix(k)}`] = axisOf({ domain, anchor: x, nticks: 4, tickfont: font, zeroline: false, fixedrange: true, ...chart.yaxis });
    if (chart.xaxis) {
      const title = { ...chart.xaxis.title, standoff: 2, font };
      layout[`xaxis${suffix(k)}`] = axisOf({ anchor: y, nticks: 5, tickangle: 0, tickfont: font, zeroline: false, ...chart.xaxis, title });
    }
    traces.push(...chart.traces.map((trace) => ({ ...trace, xaxis: x, yaxis: y })));
    layout.annotations.push({ text: chart.title, xref: "paper", yref: "paper", x: 0, xshift: -left, yshift: 4, y: domain[1], xanchor: "left", yanchor: "bottom", showarrow: false });
    for (const { at, until } of chart.marks ?? []) {
      const span = { xref: x, yref: `${y} domain`, x0: at, x1: until ?? at, y0: 0, y1: 1 };
      layout.shapes.push(until === undefined
        ? { ...span, type: "line", line: { color: colour("muted"), width: 1, dash: "dot" } }
        : { ...span, type: "rect", layer: "below", fillcolor: colour("alarm-tint"), line: { width: 0 } });
    }
    top -= heights[k];
  });
  byId("evidence-chart").style.height = `${height}px`;
  return draw("evidence-chart", traces, layout);
}

const chartName = (name) => plotText(shortened(name, 36));

// Enough of the latest samples to see the delay; all of them if either signal hardly moved in those.
function signalCharts(evidence, edge, lag) {
  const series = [edge.source, edge.target].map((name) => evidence.signals.find(({ channel }) => channel === name).values);
  const recent = Math.max(FEWEST_SHOWN, DELAYS_SHOWN * lag);
  const moves = (values) => values.filter((value, k) => k && value !== values[k - 1]).length >= 4;
  const count = Math.min(series[0].length, series.every((values) => moves(values.slice(-recent))) ? recent : Infinity);
  const unit = unitOf(count, evidence.rate), x = Array.from({ length: count }, (_, k) => (k + 1 - count) * unit.each);
  return count ? [edge.source, edge.target].map((name, k) => ({
    title: chartName(name), height: 58, traces: [lineOf(x, series[k].slice(-count), "", k ? "link" : "ink")],
    xaxis: k ? { title: { text: `${unit.name}, up to the map's latest fit` } } : null,
  })) : [];
}

function responseChart({ lag, first, step, values }, edge, rate) {
  const unit = unitOf(step * values.length, rate), x = values.map((_, k) => (first + k * step) * unit.each);
  const line = { ...lineOf(x, values, "", edge.sign > 0 ? "link" : "lowers"), fill: "tozeroy", mode: values.length <= 32 ? "lines+markers" : "lines", marker: { size: 4 } };
  return {
    title: "Response to a pulse, in standard deviations", height: 80, traces: [line], marks: [{ at: lag * unit.each }],
    xaxis: { title: { text: `${unit.name} after the pulse` }, rangemode: "tozero" }, yaxis: { zeroline: true },
  };
}

function curveChart({ values, effects, partner }, edge) {
  const names = partner ? ["low", "high"] : [""], tone = edge.sign > 0 ? "link" : "lowers";
  const traces = effects.map((effect, k) => lineOf(values, effect, names[k], tone, partner && !k ? { dash: "3px,2px" } : {}));
  const key = partner ? `; dashed: ${plotText(shortened(partner, 14))} low, solid: high` : "";
  return {
    title: `What it adds to ${plotText(shortened(edge.target, 20))} at each step`, height: 100, traces,
    xaxis: { title: { text: `${plotText(shortened(edge.source, 20))}${key}` } }, yaxis: { zeroline: true },
  };
}

function strengthChart(fits, strength, clock) {
  const line = { ...lineOf(timesOf(clock, fits), strength, "", "link", { shape: "hv" }), mode: strength.length <= 32 ? "lines+markers" : "lines", marker: { size: 4 } };
  return { title: "Strength at each fit of the map", height: 64, traces: [line], xaxis: { ...timeAxis(clock), nticks: 4 }, yaxis: { rangemode: "tozero" } };
}

function linkCharts(evidence, edge, view) {
  const link = evidence.links.find(({ source, target }) => source === edge.source && target === edge.target);
  const charts = signalCharts(evidence, edge, link.response?.lag ?? 1);
  if (link.curve) charts.push(curveChart(link.curve, edge));
  if (link.response?.values.length) charts.push(responseChart(link.response, edge, evidence.rate));
  if (edge.sign && !edge.possible && link.strength.length > 1) charts.push(strengthChart(evidence.fits, link.strength, clockOf(view)));
  return charts;
}

function incidentCharts({ onset, closed, suspects }, rate) {
  const traced = suspects.filter(({ trace }) => trace.measured.length).slice(0, MOST_TRACED);
  const unit = unitOf(Math.max(...traced.map(({ trace }) => trace.step * trace.measured.length)), rate);
  const charts = traced.flatMap((suspect, k) => {
    const { first, step, measured, predicted } = suspect.trace, x = measured.map((_, at) => (first + at * step - onset) * unit.each);
    const marks = [{ at: 0, until: Math.max(0, Math.min(x.at(-1), ((closed ?? Infinity) - onset) * unit.each)) }, { at: 0 }];
    const both = {
      title: `${suspects.indexOf(suspect) + 1}. ${chartName(suspect.channel)}`, height: k ? 60 : 110, marks,
      traces: [lineOf(x, measured, "measured", "ink", { width: 1.2 }), lineOf(x, predicted, "predicted", "mark", { dash: "3px,2px", width: 1.3 })],
    };
    // In a lively signal the two lines are hard to tell apart, and their difference is not.
    const errors = measured.map((value, at) => (value === null || predicted[at] === null ? null : value - predicted[at]));
    const difference = { title: "measured minus predicted", height: 60, marks, traces: [lineOf(x, errors, "", "alarm", { width: 1.2 })], yaxis: { zeroline: true } };
    return k ? [both] : [both, difference];
  });
  if (charts.length) charts.at(-1).xaxis = { title: { text: `${unit.name} from the onset` } };
  return charts;
}

class EvidencePanel {
  constructor(data, onChannel) {
    Object.assign(this, { data, onChannel, drawn: null });
  }

  async show(view, { incident, edge }) {
    byId("evidence-panel").hidden = !incident && !edge;
    const subject = JSON.stringify([view.stream, incident?.number, edge?.key]);
    const state = JSON.stringify([subject, incident ?? view.map?.samples, byId("evidence-panel").clientWidth, colour("paper")]);
    if (state === this.drawn || !(this.drawn = state, incident || edge)) return;
    const answer = await (incident ? this.data.incidentOf(view, incident.number) : this.data.evidenceOf(view, edge.source, edge.target));
    if (state !== this.drawn) return;
    // The next update asks again.
    if (!answer) return void (this.drawn = null);

    const charts = incident ? incidentCharts(answer, view.rate) : linkCharts(answer, edge, view);
    setText("evidence-title", incident ? `Suspects of incident ${incident.number}` : edge.text);
    setText("evidence-note", incident ? "Likeliest origin first. Solid is measured, dashed is predicted." : this.linkNote(edge));
    replaceIfChanged("suspects", (incident ? answer.suspects : []).map(({ channel, text, score }, k) => html("li", {},
      button(`${k + 1}. ${text}`, () => this.onChannel(channel)),
      html("span", { class: "number", title: "The evidence, where 1 is just enough for an alarm" }, `score ${score.toFixed(1)}`))));
    byId("evidence-chart").hidden = !charts.length;
    if (charts.length) await drawStack(charts, subject);
    byId("evidence-panel").dataset.shown = edge?.key ?? incident.number;
  }

  linkNote({ sign, strength, source, target, gone, directed, possible }) {
    if (gone) return "The map's latest fit does not have this link.";
    if (!sign) return `Partial correlation ${strength.toFixed(2)} within one sample${directed ? ". The direction is inferred, if no hidden cause moves both." : ": too fast to tell cause from effect."}`;
    if (possible) return `Not shown as found. If it is real, its strength is ${strength.toFixed(2)}.`;
    const share = Math.round(100 * (1 - Math.exp(-strength)));
    return `Strength ${strength.toFixed(2)}: ${source} explains ${share > 99 ? "over 99" : share || "under 1"}% of what nothing else explains in ${target}.`;
  }
}
