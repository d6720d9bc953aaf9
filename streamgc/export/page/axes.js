// Scales and their ticks: numbers, logarithms and dates, which are seconds from 1970.
"use strict";

const HOUR = 3600, DAY = 24 * HOUR, MONTH = 30.44 * DAY;
const TICK_STEPS = [0.01, 0.05, 0.2, 1, 2, 5, 15, 30, 60, 120, 300, 900, 1800, ...[1, 3, 6, 12].map((hours) => hours * HOUR), ...[1, 2, 7, 14].map((days) => days * DAY)];
const MONTH_STEPS = [1, 2, 3, 6, 12, 24, 60, 120];

const numeral = (value, digits = 12) => String(+value.toPrecision(digits)).replace(/^-/, "−");

function multiplesOf(step, from, to) {
  const first = Math.ceil(from / step - 1e-9);
  return Array.from({ length: Math.floor(to / step + 1e-9) - first + 1 }, (_, k) => (first + k) * step);
}

// Each of these gives about `most` ticks, or fewer.
function numberTicks(from, to, most) {
  const least = (to - from) / most, power = 10 ** Math.floor(Math.log10(least));
  const step = [1, 2, 5, 10].map((times) => times * power).find((each) => each >= 0.999 * least);
  const [size, suffix] = [[1e12, "T"], [1e9, "G"], [1e6, "M"], [1e3, "k"]].find(([each]) => step >= each / 2 && Math.max(to, -from) >= 5 * each) ?? [1, ""];
  const values = multiplesOf(step, from, to), label = (value) => (step < 1e-4 || step > 1e14 ? (+value.toPrecision(12)).toExponential().replace(/^-/, "−") : numeral(value / size) + suffix);
  // One tick alone would not tell the scale.
  return values.length < 2 ? numberTicks(from, to, most + 1) : values.map((at) => ({ at, label: at ? label(at) : "0" }));
}

function logTicks(from, to, most) {
  const [low, high] = [from, to].map(Math.log10), powers = multiplesOf(Math.ceil((high - low) / (1.5 * most)), low, high);
  const values = powers.length > 1 ? powers.map((power) => 10 ** power)
    : multiplesOf(1, low - 1, high).flatMap((power) => [1, 2, 5].map((times) => times * 10 ** power)).filter((at) => at >= from && at <= to);
  return values.length > 1 ? values.map((at) => ({ at, label: numeral(at) })) : numberTicks(from, to, most);
}

function dateTicks(from, to, most) {
  const least = (to - from) / Math.max(1, most), step = TICK_STEPS.find((each) => each >= least);
  const day = (time, parts) => new Date(time * 1000).toLocaleDateString("en-GB", { ...parts, month: "short", timeZone: "UTC" });
  if (step) return multiplesOf(step, from, to).map((at) => ({ at, label: at % DAY ? utc(at, step < 1 ? 22 : step < 60 ? 19 : 16).slice(11) : day(at, { day: "numeric" }) }));
  const months = MONTH_STEPS.find((each) => each * MONTH >= least) ?? MONTH_STEPS.at(-1);
  return multiplesOf(months, from / MONTH - 1, to / MONTH + 1).map((month) => Date.UTC(1970, month) / 1000).filter((at) => at >= from && at <= to)
    .map((at) => ({ at, label: months < 12 ? day(at, { year: "numeric" }) : utc(at, 4) }));
}

// An axis may have a `type` (log or date), a `title`, its own `range`, `names` for its rows, and start `fromZero`.
const isOn = (axis, value) => Number.isFinite(value) && (axis.type !== "log" || value > 0);
const warpOf = (axis) => (axis.type === "log" ? [Math.log10, (at) => 10 ** at] : [Number, Number]);

// From the least value to the greatest, with a share of `slack` at each end that is not held at zero.
function rangeOf(axis, values, slack) {
  if (axis.range) return axis.range;
  const [warp, unwarp] = warpOf(axis), all = [...values, axis.fromZero ? 0 : null].filter((value) => isOn(axis, value)).map(warp);
  const [low, high] = [Math.min, Math.max].map((pick) => all.reduce((a, b) => pick(a, b), all[0] ?? 0));
  const room = isSpan(low, high) ? slack * (high - low) : Math.max(1, 1e-10 * Math.abs(high));
  return [axis.fromZero && !low ? 0 : low - room, high + room].map(unwarp);
}

// Whether floating point has room for ticks between two values.
const isSpan = (a, b) => Math.abs(b - a) > 1e-11 * Math.max(Math.abs(a), Math.abs(b));

function scaleOf(axis, range, pixels) {
  const [warp, unwarp] = warpOf(axis), [from, to] = range.map(warp), each = (pixels[1] - pixels[0]) / (to - from);
  return { range, pixel: (value) => pixels[0] + (warp(value) - from) * each, value: (pixel) => unwarp(from + (pixel - pixels[0]) / each) };
}

function ticksOf(axis, [from, to], most) {
  if (axis.names) return multiplesOf(1, to, from).map((at) => ({ at, label: shortened(axis.names[at], isNarrow() ? 8 : 14) }));
  return ({ log: logTicks, date: dateTicks }[axis.type] ?? numberTicks)(from, to, most);
}

const readingOf = (axis, value) => (axis.type === "date" ? utc(value, 23).replace(".000", "") : numeral(value, Math.abs(value) < 1e7 ? 7 : 12));
