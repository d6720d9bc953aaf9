// Why a link or an incident is believed: a stack of small charts.
"use strict";

const TITLE_HEIGHT = 28, FEWEST_SHOWN = 120, DELAYS_SHOWN = 15, MOST_TRACED = 4, MOST_DOTS = 32, FINE_DASH = "3 2";

// The unit in which so many samples read best, and the length of one sample in it.
function unitOf(samples, rate) {
  if (!rate) return { name: "samples", each: 1 };
  const units = [["days", 86400], ["hours", 3600], ["minutes", 60], ["seconds", 1], ["ms", 1e-3]];
  const [name, size] = units.find(([, seconds]) => samples / rate >= 2 * seconds) ?? units.at(-1);
  return { name, each: 1 / rate / size };
}

// A chart with no `x` shares that of the next.
function drawStack(charts, subject) {
  let height = 0;
  const placed = charts.map((chart, k) => {
    const top = height + TITLE_HEIGHT, box = { left: 0, right: byId("evidence-chart").clientWidth - 10, top, bottom: top + chart.height };
    height = box.bottom + (chart.x ? AXIS_HEIGHT : 4);
    return { ...chart, box, bare: !chart.x, x: charts.slice(k).find(({ x }) => x).x, y: { ...chart.y, fixed: true } };
  });
  Figure.of("evidence-chart").show(placed, { height, indent: 46, subject });
}

const chartName = (name) => shortened(name, 36);
const momentAt = (at) => ({ at, tone: "muted", width: 1, dash: DOTTED });

// Enough of the latest samples to see the delay; all of them if either signal hardly moved in those.
function signalCharts(evidence, edge, lag) {
  const series = [edge.source, edge.target].map((name) => evidence.signals.find(({ channel }) => channel === name).values);
  const recent = Math.max(FEWEST_SHOWN, DELAYS_SHOWN * lag);
  const moves = (values) => values.filter((value, k) => k && value !== values[k - 1]).length >= 4;
  const count = Math.min(series[0].length, series.every((values) => moves(values.slice(-recent))) ? recent : Infinity);
  const unit = unitOf(count, evidence.rate), x = Array.from({ length: count }, (_, k) => (k + 1 - count) * unit.each);
  return count ? [edge.source, edge.target].map((name, k) => ({
    title: chartName(name), height: 58, lines: [{ x, y: series[k].slice(-count), tone: k ? "link" : "ink" }],
    x: k ? { title: `${unit.name}, up to the map's latest fit` } : null,
  })) : [];
}

function responseChart({ lag, first, step, values }, edge, rate) {
  const unit = unitOf(step * values.length, rate), x = values.map((_, k) => (first + k * step) * unit.each);
  const line = { x, y: values, tone: edge.sign > 0 ? "link" : "lowers", filled: true, dots: values.length <= MOST_DOTS };
  return {
    title: "Response to a pulse, in standard deviations", height: 80, lines: [line], marks: [momentAt(lag * unit.each)],
    x: { title: `${unit.name} after the pulse`, fromZero: true }, y: { fromZero: true },
  };
}

function curveChart({ values, effects, partner }, edge) {
  const names = partner ? ["low", "high"] : [""], tone = edge.sign > 0 ? "link" : "lowers";
  const lines = effects.map((y, k) => ({ x: values, y, name: names[k], tone, dash: partner && !k ? FINE_DASH : "none" }));
  const key = partner ? `; dashed: ${shortened(partner, 14)} low, solid: high` : "";
  return { title: `What it adds to ${shortened(edge.target, 20)} at each step`, height: 100, lines, x: { title: `${shortened(edge.source, 20)}${key}` } };
}

function strengthChart(fits, strength, clock) {
  const line = { x: timesOf(clock, fits), y: strength, tone: "link", steps: true, dots: strength.length <= MOST_DOTS };
  return { title: "Strength at each fit of the map", height: 64, lines: [line], x: timeAxis(clock), y: { fromZero: true } };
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
    const marks = [{ at: 0, until: Math.max(0, Math.min(x.at(-1), ((closed ?? Infinity) - onset) * unit.each)), tone: "alarm-tint" }, momentAt(0)];
    const both = {
      title: `${suspects.indexOf(suspect) + 1}. ${chartName(suspect.channel)}`, height: k ? 60 : 110, marks,
      lines: [{ x, y: measured, name: "measured", tone: "ink", width: 1.2 }, { x, y: predicted, name: "predicted", tone: "mark", dash: FINE_DASH, width: 1.3 }],
    };
    // In a lively signal the two lines are hard to tell apart, and their difference is not.
    const errors = measured.map((value, at) => (value === null || predicted[at] === null ? null : value - predicted[at]));
    const difference = { title: "measured minus predicted", height: 60, marks, lines: [{ x, y: errors, tone: "alarm", width: 1.2 }] };
    return k ? [both] : [both, difference];
  });
  if (charts.length) charts.at(-1).x = { title: `${unit.name} from the onset` };
  return charts;
}

class EvidencePanel {
  constructor(data, onChannel) {
    Object.assign(this, { data, onChannel, drawn: null });
  }

  async show(view, { incident, edge }) {
    byId("evidence-panel").hidden = !incident && !edge;
    const subject = JSON.stringify([view.stream, incident?.number, edge?.key]);
    const state = JSON.stringify([subject, incident ?? view.map?.samples, byId("evidence-panel").clientWidth]);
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
    if (charts.length) drawStack(charts, subject);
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
