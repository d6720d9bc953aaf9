// Charts in one picture. Pointing reads values out, a drag zooms (or with Shift pans), and a double click resets.
"use strict";

const LEAST_DRAG = 8, LEAST_DRAG_UP = 20, READING_LINE = 16, ROW_TICK_PIXELS = 24, SLACK = 0.05;

class Figure {
  static of(id) {
    return (byId(id).figure ??= new Figure(byId(id)));
  }

  constructor(host) {
    Object.assign(this, { host, zooms: new Map(), off: new Set(), key: html("p", { class: "key" }), over: svg("g", { class: "reading" }) });
    this.reset = html("button", { class: "reset", hidden: "", click: () => this.unzoom() }, "Reset zoom");
    this.picture = svg("svg", {
      pointerdown: (event) => this.press(event), pointermove: (event) => this.move(event), pointerup: () => this.release(),
      pointercancel: () => this.leave(), pointerleave: ({ pointerType }) => pointerType !== "touch" && this.leave(), dblclick: () => this.unzoom(),
    });
    fill(host, { class: "figure" }, [this.key, this.picture, this.reset]);
  }

  // Charts that have the same `x` zoom together. A zoom lasts while the `subject` does.
  // Each `box` starts with room for the labels of y, `indent` pixels or more.
  show(charts, { height, indent, subject = "", keyed = false }) {
    if (subject !== this.subject) this.zooms.clear();
    Object.assign(this, { charts, indent, subject });
    fill(this.picture, { height }, []);
    const named = keyed && charts[0].lines.length > 1 ? charts[0].lines : [], names = named.map(({ name }) => name).join();
    if (names !== this.names) {
      this.names = names;
      this.off.clear();
      this.key.replaceChildren(...named.map((line) => this.switchOf(line)));
    }
    this.draw();
  }

  switchOf(line) {
    const click = ({ currentTarget }) => {
      if (!this.off.delete(line.name)) this.off.add(line.name);
      currentTarget.ariaPressed = !this.off.has(line.name);
      this.draw();
    };
    return html("button", { click, "aria-pressed": true }, svg("svg", { width: 28, height: 10 }, svg("path", { d: "M0,5h28", ...strokeOf(line) })), line.name);
  }

  draw() {
    const charts = this.charts.map((chart, k) => {
      const lines = chart.lines.filter(({ name }) => !this.off.has(name)), id = `${this.host.id}-${k}`;
      const keys = { x: `x${this.charts.findIndex(({ x }) => x === chart.x)}`, y: `y${k}` };
      const along = this.charts.filter(({ x }) => x === chart.x).flatMap((each) => each.heat?.x ?? each.lines.flatMap(({ x }) => x));
      const whole = { x: rangeOf(chart.x, along, 0), y: rangeOf(chart.y, lines.flatMap(({ y }) => y), SLACK) };
      const ranges = { x: this.zooms.get(keys.x) ?? whole.x, y: this.zooms.get(keys.y) ?? whole.y };
      const rowTicks = ticksOf(chart.y, ranges.y, clamp((chart.box.bottom - chart.box.top) / ROW_TICK_PIXELS, 3, 6));
      return { ...chart, lines, id, keys, whole, ranges, rowTicks, clip: { "clip-path": `url(#${id})` } };
    });
    const labels = charts.flatMap(({ y, rowTicks }) => (y.names ? [] : rowTicks));
    const indent = Math.max(this.indent, ...labels.map(({ label }) => Math.ceil(textWidth(label, `${FONT_SIZE}px`)) + 6));
    this.drawn = charts.map((chart) => {
      const { x, y, ranges } = chart, left = chart.box.left + indent, box = { ...chart.box, left, right: Math.max(left + 1, chart.box.right) };
      return { ...chart, box, indent, scales: { x: scaleOf(x, ranges.x, [box.left, box.right]), y: scaleOf(y, ranges.y, [box.bottom, box.top]) } };
    });
    this.picture.replaceChildren(...this.drawn.map(plotOf), this.over);
    this.reset.hidden = !this.zooms.size;
    this.drawOver();
  }

  unzoom() {
    this.zooms.clear();
    this.draw();
  }

  // The number of the chart under the pointer, or -1.
  pointedAt() {
    const [x, y] = this.pointer ?? [];
    return this.drawn.findIndex(({ box }) => x >= box.left - 2 && x <= box.right + 2 && y >= box.top && y <= box.bottom);
  }

  // On a touch screen a drag must scroll the page.
  press(event) {
    this.move(event);
    if (event.pointerType === "touch" || event.button || this.pointedAt() < 0) return;
    this.drag = { from: this.pointer, chart: this.drawn[this.pointedAt()], pans: event.shiftKey };
    this.picture.setPointerCapture(event.pointerId);
  }

  move({ clientX, clientY }) {
    const { left, top } = this.picture.getBoundingClientRect();
    this.pointer = [clientX - left, clientY - top];
    if (this.drag?.pans) this.pan();
    else this.drawOver();
  }

  pan() {
    const { from, chart: { box, keys, scales, whole } } = this.drag, [first, last] = whole.x.map(scales.x.pixel);
    const shift = clamp(from[0] - this.pointer[0], Math.min(0, first - box.left), Math.max(0, last - box.right));
    if (this.zooms.has(keys.x)) this.zooms.set(keys.x, [box.left + shift, box.right + shift].map(scales.x.value));
    this.draw();
  }

  // The box that a drag has covered. Along an axis on which it has hardly moved, or that is `fixed`, it takes all.
  dragged() {
    if (!this.drag || this.drag.pans) return null;
    const { from, chart: { box, y } } = this.drag, ends = (axis, low, high) => [from, this.pointer].map((point) => clamp(point[axis], low, high)).sort((a, b) => a - b);
    const [[left, right], [top, bottom]] = [ends(0, box.left, box.right), ends(1, box.top, box.bottom)];
    const wide = right - left >= LEAST_DRAG, high = bottom - top >= LEAST_DRAG_UP && !y.fixed;
    return wide || high ? { ...box, ...(wide && { left, right }), ...(high && { top, bottom }), wide, high } : null;
  }

  release() {
    const box = this.dragged(), { keys, scales } = this.drag?.chart ?? {};
    this.drag = null;
    if (!box) return;
    for (const [axis, moved, pixels] of [["x", box.wide, [box.left, box.right]], ["y", box.high, [box.bottom, box.top]]]) {
      const range = pixels.map(scales[axis].value);
      if (moved && isSpan(...range)) this.zooms.set(keys[axis], range);
    }
    this.draw();
  }

  leave() {
    this.pointer = this.drag = null;
    this.drawOver();
  }

  drawOver() {
    const box = this.dragged(), chart = this.drawn[this.pointedAt()];
    this.over.replaceChildren(...(box ? [svg("rect", { class: "dragged", ...areaOf(box) })] : chart ? this.readingParts(chart) : []));
  }

  readingParts({ x, y, box, scales, heat, lines }) {
    const row = heat && clamp(Math.round(scales.y.value(this.pointer[1])), 0, heat.z.length - 1);
    const all = (heat ? [{ x: heat.x, y: heat.z[row], name: y.names[row], tone: "ink" }] : lines).map((line) => {
      const k = nearest(line.x, scales.x.value(this.pointer[0]));
      return { ...line, at: line.x[k], value: line.y[k] };
    }).filter(({ value }) => Number.isFinite(value));
    // Lines may have their points at different x. Those nearest to the pointer are read.
    const at = all[nearest(all.map((each) => each.at), scales.x.value(this.pointer[0]))]?.at, read = all.filter((each) => each.at === at);
    const cx = scales.x.pixel(at), within = (cy) => cy >= box.top && cy <= box.bottom;
    if (!(cx >= box.left - 1 && cx <= box.right + 1)) return [];
    const texts = [[readingOf(x, at), "muted"], ...read.map(({ name, value, tone }) => [`${name ? `${shortened(name, 36)}: ` : ""}${numeral(value, 7)}`, tone])];
    const width = 12 + Math.max(...texts.map(([text]) => textWidth(text, "12px"))), height = READING_LINE * texts.length + 6;
    const left = Math.max(0, cx + 10 + width > this.host.clientWidth ? cx - 10 - width : cx + 10);
    const top = Math.max(0, Math.min(this.pointer[1] - height / 2, box.bottom - height));
    return [
      svg("path", { d: `M${cx},${box.top}V${box.bottom}`, ...strokeOf({ tone: "faint", width: 1 }) }),
      ...read.filter(({ value }) => !heat && within(scales.y.pixel(value))).map(({ value, tone }) => svg("circle", { cx, cy: scales.y.pixel(value), r: 3, ...toned(tone) })),
      svg("rect", { x: left, y: top, width, height, rx: 4 }),
      ...texts.map(([text, tone], k) => textAt(left + 6, top + 3 + READING_LINE * (k + 0.5), "start", text, toned(tone))),
    ];
  }
}
