// The report: shows the state that is embedded in the file.
"use strict";

const recording = JSON.parse(byId("data").textContent);
const packed = new DataView(Uint8Array.from(atob(recording.traces?.packed ?? ""), (c) => c.charCodeAt(0)).buffer);

// The traces are 16-bit logarithms, laid out as (point, statistic or threshold, source, target).
function storedTrace({ channels, traces }, source, target) {
  const count = channels.length, i = channels.indexOf(source), j = channels.indexOf(target);
  const values = (kind) => traces.sample.map((_, point) =>
    Math.expm1(packed.getUint16(2 * (((3 * point + kind) * count + i) * count + j), true) / traces.scale));
  return { ...traces, statistic: values(0), upper: values(1), lower: values(2) };
}

// The map is the last one. A link that an incident brought has gone from it again, and was not lost.
const asIfLost = withBroken;
withBroken = (map, suspects) => {
  const { number } = recording.overview.incidents.find((incident) => incident.suspects === suspects) ?? {};
  const words = (edge) => recording.unbroken[number]?.[suspects.findIndex(([target]) => target === edge.target)];
  return asIfLost(map, suspects).map((edge) => (edge.gone ? { ...edge, ...words(edge) } : edge));
};

const atTheEnd = { ...recording, ...recording.overview, pairs: recording.state && recording };
new StreamView({
  traceOf: storedTrace,
  evidenceOf: () => recording.evidence,
  incidentOf: (_, number) => recording.incidents.find((incident) => incident.number === number),
  need() {},
}).show(atTheEnd);
byId("status").textContent = `Report · streamgc ${recording.version}`;
if (recording.map && Object.keys(recording.network_strength ?? {}).length) {
  byId("layers").after(html("small", { id: "strength-hint" }, `Strength over time is on every tab but ${MAP}.`));
  byId("strength-hint").style.alignSelf = "center";
}

const recordingClock = clockOf(atTheEnd);
byId("annotations-panel").hidden = !recording.annotations.length;
byId("annotations").append(...recording.annotations.map(({ time, duration, text }) => {
  const when = recordingClock.type === "date" ? recordingClock.label(0, time) : `${time.toFixed(2)} s`;
  return html("li", {}, html("time", {}, when + (duration ? ` for ${+duration.toFixed(2)} s` : "")), text);
}));
