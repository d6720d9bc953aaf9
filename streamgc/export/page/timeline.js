// Incidents, outages and mutes along the clock, and the list of those incidents.
"use strict";

const TICK_PIXELS = 80, MOST_LANES = 4, LANE_PIXELS = 16;
const RANGES = [["Hour", HOUR], ["Day", DAY], ["Week", 7 * DAY], ["Month", 30 * DAY], ["All", Infinity]];

const openOf = (view) => view.incidents.filter(({ closed }) => closed === null);
const utcMinute = (time) => `${utc(time).slice(0, 16)} UTC`;

// So that no line breaks within a date.
const withWholeDates = (text) => text.split(/(\d{4}-\d\d-\d\d)/).map((part, k) => (k % 2 ? html("time", {}, part) : part));

function lengthOf(seconds) {
  const [unit, size] = [["d", DAY], ["h", HOUR], ["min", 60]].find(([, each]) => seconds >= 2 * each) ?? ["s", 1];
  return `${+(seconds / size).toFixed(seconds < 10 * size ? 1 : 0)} ${unit}`;
}

// What a view itself knows of the past: on the data's clock if that has dates, or else by samples.
function ownPast(view) {
  const timed = view.dated && view.incidents.every(({ onset_time: time }) => time !== null);
  const span = ({ onset, closed, onset_time: start, closed_time: end }) =>
    (timed ? { start, end: closed === null ? null : end ?? start } : { start: onset, end: closed });
  const outages = timed ? view.outages.map(([start, end]) => ({ start, end })) : [], [first] = view.incident_span;
  const lost = outages.reduce((sum, { start, end }) => sum + end - start, 0);
  const start = !timed ? first : view.time - (view.rate ? (view.samples - first) / view.rate + lost : 0);
  return { timed, start, incidents: view.incidents.map((each) => ({ ...each, ...span(each) })), outages, mutes: [], links: [] };
}

class Timeline {
  // `data.pastOf` answers from the daemon's history, for a view that has its `revision`.
  constructor(data, onPick, redraw) {
    Object.assign(this, { data, onPick, redraw, range: null, asked: null, kept: null });
  }

  rangeOf(view) {
    return this.range ?? (view.traces ? Infinity : 7 * DAY);
  }

  // The time of the latest sample, and the present.
  endsOf(view, timed) {
    if (!timed) return [view.samples, view.samples];
    const { last_sample: heard, silent } = view.health, wall = Date.now() / 1000, latest = view.dated ? view.time : heard ?? wall;
    return [latest, latest + (silent && heard ? Math.max(0, wall - heard) : 0)];
  }

  async fetchPast(view) {
    const range = this.rangeOf(view), asked = JSON.stringify([view.stream, view.revision, view.dated, String(range)]);
    if (asked === this.asked) return;
    this.asked = asked;
    const past = await this.data.pastOf(view, Math.max(0, this.endsOf(view, true)[1] - range));
    if (asked !== this.asked) return;
    // The next update asks again.
    if (!past) return void (this.asked = null);
    const brief = (each) => ({ ...each, suspects: each.suspects.map(({ channel, source }) => [channel, source ?? null]) });
    this.kept = { ...past, stream: view.stream, timed: true, incidents: past.incidents.map(brief) };
    this.redraw();
  }

  // The history where there is one, with the view's own incidents as they stand now.
  pastOf(view) {
    if (view.revision !== undefined) this.fetchPast(view);
    if (this.kept?.stream !== view.stream) return ownPast(view);
    const known = new Map(this.kept.incidents.map((each) => [each.number, each])), [latest] = this.endsOf(view, true);
    for (const each of view.incidents) {
      const before = known.get(each.number), end = each.closed === null ? null : before?.end ?? latest;
      if (before || each.closed === null) known.set(each.number, { ...each, start: before?.start ?? latest, end });
    }
    return { ...this.kept, incidents: [...known.values()].sort((a, b) => a.number - b.number) };
  }

  show(view, past, chosen) {
    const [latest, now] = this.endsOf(view, past.timed), starts = [...past.incidents, ...past.outages].map(({ start }) => start);
    const first = Math.min(past.start ?? now, ...starts, now - 1), range = past.timed ? this.rangeOf(view) : Infinity, from = Math.max(first, now - range);
    const shown = (all) => all.filter(({ start, end }) => (end ?? now) >= from && (end === null || start <= now));
    const incidents = shown(past.incidents), mutes = shown(past.mutes);
    const outages = shown(now > latest ? [...past.outages, { start: latest, end: now }] : past.outages);
    byId("incidents-panel").hidden = !incidents.length && !outages.length && !mutes.length && first >= from && this.range === null;
    if (byId("incidents-panel").hidden) return;

    const share = (length) => `${((100 * length) / (now - from)).toFixed(1)}%`;
    const bar = (tag, { start, end }, attributes, style = {}) => {
      const element = html(tag, attributes), last = Math.min(end ?? now, now);
      Object.assign(element.style, { right: share(now - last), width: share(last - Math.max(start, from)), ...style });
      return element;
    };
    const during = ({ start, end }) => `for ${lengthOf(end - start)} from ${utcMinute(start)}`, ends = [];
    const bars = incidents.toSorted((a, b) => a.start - b.start).map((each) => {
      const { number, closed, text } = each, free = ends.findIndex((end) => end <= each.start), lane = free < 0 ? Math.min(ends.length, MOST_LANES - 1) : free;
      ends[lane] = Math.max(ends[lane] ?? 0, each.end ?? Infinity);
      const style = `${closed === null ? "open" : ""} ${number === chosen ? "chosen" : ""}`;
      return bar("span", each, { class: style, title: printable(text), pointerdown: () => this.onPick(number) }, { top: `${3 + lane * LANE_PIXELS}px` });
    });
    byId("track").style.height = `${4 + Math.max(1, ends.length) * LANE_PIXELS}px`;
    replaceIfChanged("track", [
      ...outages.map((each) => bar("i", each, { class: "outage", title: `No samples ${during(each)}` })),
      ...mutes.map((each) => bar("i", each, { class: "mute", title: printable(`${each.channels} muted ${during(each)}`) })),
      ...bars,
    ]);
    this.showAxis(view, past.timed, from, now);
    this.showKey(past.timed, from, outages, mutes);
    this.showRanges(past.timed ? now - first : 0, range);
    this.showList(incidents, chosen, past.timed && !view.traces && now);
  }

  showAxis(view, timed, from, now) {
    const width = byId("track").clientWidth, ends = [`${view.incident_span[1]} earlier`, view.traces ? "end of the recording" : "now"];
    const ticks = (timed ? dateTicks(from, now, width / TICK_PIXELS) : []).map(({ at, label }) => ({ label, at: (at - from) / (now - from) }));
    // A label at either end would stick out.
    const inside = ticks.filter(({ at }) => Math.min(at, 1 - at) * width > TICK_PIXELS / 4);
    replaceIfChanged("track-ends", !timed ? ends.map((text) => html("span", {}, text))
      : inside.map(({ at, label }) => html("span", { class: "tick", style: `left: ${(100 * at).toFixed(1)}%` }, label)));
  }

  showKey(timed, from, outages, mutes) {
    const lost = outages.reduce((sum, { start, end }) => sum + end - Math.max(start, from), 0);
    const item = (kind, text) => html("span", {}, html("i", { class: kind }), text);
    replaceIfChanged("track-key", !timed ? [] : [
      html("span", {}, `Since ${utc(from).slice(0, 10)}, in UTC`),
      ...(outages.length ? [item("outage", `${counted(outages.length, "outage")}, ${lengthOf(lost)}`)] : []),
      ...(mutes.length ? [item("mute", "muted")] : []),
    ]);
  }

  showRanges(known, range) {
    const offered = RANGES.filter(([, seconds]) => seconds < known || seconds === Infinity);
    const current = offered.find(([, seconds]) => seconds >= range);
    replaceIfChanged("ranges", offered.length < 2 ? [] : offered.map((each) => button(each[0], () => {
      this.range = each[1];
      this.redraw();
    }, { "aria-pressed": each === current })));
  }

  // `now` is false where the time since an onset cannot be told.
  showList(incidents, chosen, now) {
    const open = openOf({ incidents }), listed = [...incidents.filter(({ closed }) => closed !== null), ...open].reverse();
    const ending = (each) => (each.closed === null && now ? `open for ${lengthOf(Math.max(0, now - each.start))}` : each.ending);
    // The sentence at the top has told of a lone open incident.
    const words = ({ number, text, others, closed }) => `Incident ${number}${closed === null && open.length === 1 ? "" : `: ${text}${others}`}`;
    replaceIfChanged("incidents", listed.slice(0, MOST_LISTED).map((each) => html("li", { class: each.closed === null ? "open" : "" },
      html("button", { click: () => this.onPick(each.number), "aria-pressed": each.number === chosen, "data-key": each.number }, ...withWholeDates(words(each))),
      html("small", {}, ending(each)))));
  }
}
