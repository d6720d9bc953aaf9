// Draws one chart. A chart has a `box`, the axes `x` and `y`, `lines`, and perhaps a `title`, `marks` and `heat`.
// A line has `x` and `y`, a `tone` of the style sheet, and perhaps a `name`, a `width`, a `dash`,
// `dots` or a `peak`; it may be `filled` to zero or go in `steps`.
// A mark is a line `at` some x, or a band from there `until` another. Its `label` stands `down` from the top.
"use strict";

// No point lies more than `FAR` pixels out, however deep the zoom: dashes that far would be slow to draw.
const FONT_SIZE = 11, COLUMN_TICK_PIXELS = 58, FAR = 2e4, HEAT_TONES = [[0, "paper"], [0.65, "link"], [1, "ink"]];

const toned = (tone) => ({ style: `color: var(--${tone})` });
const strokeOf = ({ tone, width = 1.5, dash = "none" }) => ({ ...toned(tone), "stroke-width": width, "stroke-dasharray": dash });
const textAt = (x, y, anchor, text, attributes = {}) => svg("text", { x, y, "text-anchor": anchor, ...attributes }, text);
const areaOf = ({ left, right, top, bottom }) => ({ x: left, y: top, width: Math.max(0, right - left), height: bottom - top });

function nearest(values, value) {
  let best = -1, least = Infinity;
  values.forEach((each, k) => {
    if (each !== null && Math.abs(each - value) < least) [best, least] = [k, Math.abs(each - value)];
  });
  return best;
}

// The stretches of a line between its missing values, in pixels.
function stretchesOf(line, { x, y, scales }) {
  const stretches = [[]];
  line.x.forEach((at, k) => {
    if (isOn(x, at) && isOn(y, line.y[k])) stretches.at(-1).push([scales.x.pixel(at), scales.y.pixel(line.y[k])].map((pixel) => clamp(pixel, -FAR, FAR)));
    else stretches.push([]);
  });
  return stretches.filter((points) => points.length);
}

function lineParts(line, chart) {
  const stretches = stretchesOf(line, chart), { box, scales, clip } = chart, floor = line.filled && clamp(scales.y.pixel(0), -FAR, FAR);
  const stepped = (points) => (line.steps ? points.flatMap((point, k) => (k ? [[point[0], points[k - 1][1]], point] : [point])) : points);
  const under = (points) => polyline([[points[0][0], floor], ...points, [points.at(-1)[0], floor]]);
  const dot = ([cx, cy], r, more) => (cx < box.left - 1 || cx > box.right + 1 || cy < box.top - 1 || cy > box.bottom + 1 ? "" : svg("circle", { cx, cy, r, ...more }));
  return svg("g", { class: "line", ...toned(line.tone) },
    line.filled ? svg("path", { class: "under", d: stretches.map(under).join(""), ...clip }) : "",
    svg("path", { d: stretches.map((points) => polyline(stepped(points))).join(""), ...strokeOf(line), ...clip }),
    ...stretches.filter((points) => line.dots || points.length === 1).flat().map((point) => dot(point, line.dots ? 2.3 : 1)),
    line.peak === undefined ? "" : dot([scales.x.pixel(line.x[line.peak]), scales.y.pixel(line.y[line.peak])], 3, toned("mark")));
}

function markShapes({ marks = [], box, scales, clip }) {
  return marks.map((mark) => {
    const [left, right] = [mark.at, mark.until ?? mark.at].map((at) => clamp(scales.x.pixel(at), -FAR, FAR));
    return mark.until === undefined ? svg("path", { class: "mark", d: `M${left},${box.top}V${box.bottom}`, ...strokeOf(mark), ...clip })
      : svg("rect", { class: "band", ...areaOf({ ...box, left, right }), ...toned(mark.tone), opacity: mark.opacity ?? 1, ...clip });
  });
}

// A label is left out where it would cover another, or is wider than its band.
function markLabels({ marks = [], box, scales }) {
  const taken = [];
  return marks.filter(({ label }) => label).map(({ at, until, label, down, tone }) => {
    const [left, right] = [at, until ?? at].map((value) => scales.x.pixel(value)), width = textWidth(label, `${FONT_SIZE}px`), band = until !== undefined;
    const [from, to] = [Math.max(left, box.left), Math.min(right, box.right)], beside = !band && down > 0;
    const x = beside ? from + (from + width + 3 > box.right ? -1 : 1) * (width / 2 + 3) : Math.min((from + to) / 2, box.right + 8 - width / 2);
    const place = { x, y: box.top + down, width, height: FONT_SIZE + 2 };
    if (to - from < (band ? width : 0) || taken.some((other) => overlap(place, other, 0))) return "";
    taken.push(place);
    return textAt(x, place.y, "middle", label, band ? {} : { class: "note", ...toned(tone) });
  });
}

// `heat` has `z` as [row][column], the `x` of each column, and the value that is `full`.
// Where columns share a pixel the greatest shows, so that a brief event stays visible.
function heatImage({ heat, box, scales, clip }) {
  const width = Math.max(1, Math.round(box.right - box.left)), rows = heat.z.length, shades = 256;
  const canvas = (wide, high) => html("canvas", { width: wide, height: high }).getContext("2d", { willReadFrequently: true });
  const ramp = canvas(shades, 1), picture = canvas(width, rows), image = picture.createImageData(width, rows), style = getComputedStyle(document.documentElement);
  ramp.fillStyle = ramp.createLinearGradient(0, 0, shades, 0);
  for (const [share, tone] of HEAT_TONES) ramp.fillStyle.addColorStop(share, style.getPropertyValue(`--${tone}`));
  ramp.fillRect(0, 0, shades, 1);
  const colours = new Uint32Array(ramp.getImageData(0, 0, shades, 1).data.buffer), pixels = new Uint32Array(image.data.buffer);
  const columns = Array.from({ length: width + 1 }, (_, k) => nearest(heat.x, scales.x.value(box.left + k)));
  heat.z.forEach((values, row) => {
    for (let k = 0; k < width; k++) {
      const value = Math.max(values[columns[k]], ...values.slice(columns[k], columns[k + 1] + 1));
      pixels[row * width + k] = colours[Math.round(clamp(value / heat.full, 0, 1) * (shades - 1))];
    }
  });
  picture.putImageData(image, 0, 0);
  const [top, bottom] = [-0.5, rows - 0.5].map(scales.y.pixel);
  return svg("image", { href: picture.canvas.toDataURL(), ...areaOf({ ...box, top, bottom }), preserveAspectRatio: "none", ...clip });
}

function heatKey({ heat, box, id }) {
  const { pixel } = scaleOf({}, [0, heat.full], [box.bottom, box.top]), left = box.right + 16;
  return svg("g", {},
    svg("linearGradient", { id: `${id}-heat`, x2: 0, y1: 1 }, ...HEAT_TONES.map(([offset, tone]) => svg("stop", { offset, style: `stop-color: var(--${tone})` }))),
    svg("rect", { ...areaOf({ ...box, left, right: left + 12 }), fill: `url(#${id}-heat)` }),
    ...numberTicks(0, heat.full, 7).map(({ at, label }) => textAt(left + 16, pixel(at), "start", label)));
}

// The ticks along x, with room for their labels.
function ticksAlong({ x, box, scales }) {
  const width = box.right - box.left, ticks = ticksOf(x, scales.x.range, clamp(width / COLUMN_TICK_PIXELS, 2, 12));
  const room = 8 + Math.max(0, ...ticks.map(({ label }) => textWidth(label, `${FONT_SIZE}px`)));
  const every = ticks.length > 1 ? Math.ceil(room / (scales.x.pixel(ticks[1].at) - scales.x.pixel(ticks[0].at))) : 1;
  return ticks.filter((_, k) => k % every === 0);
}

// A `bare` chart leaves the labels of x to the one below it.
function plotOf(chart) {
  const { x, y, box, scales, rowTicks, heat, id } = chart, ticks = ticksAlong(chart), shapes = markShapes(chart);
  const rule = (d, kind = "grid") => svg("path", { class: kind, d }), level = ({ at }) => rule(`M${box.left},${scales.y.pixel(at)}H${box.right}`, at ? "grid" : "grid zero");
  const size = Math.min(FONT_SIZE, y.names ? (0.9 * (box.bottom - box.top)) / rowTicks.length : Infinity), below = shapes.filter((shape) => !heat && shape.matches(".band"));
  const since = x.type === "date" ? `, from ${utc(scales.x.range[0], 10)}` : "", half = (label) => textWidth(label, `${FONT_SIZE}px`) / 2;
  return svg("g", {},
    svg("clipPath", { id }, svg("rect", areaOf({ ...box, top: box.top - 1, bottom: box.bottom + 1 }))),
    ...below,
    ...(heat ? [svg("g", {}, heatImage(chart)), isNarrow() ? "" : heatKey(chart)] : rowTicks.map(level)),
    ...(heat || x.plain ? [] : ticks.map(({ at }) => rule(`M${scales.x.pixel(at)},${box.top}V${box.bottom}`))),
    ...chart.lines.map((line) => lineParts(line, chart)),
    ...shapes.filter((shape) => !below.includes(shape)), ...markLabels(chart),
    chart.title ? textAt(box.left - chart.indent, box.top - 13, "start", chart.title, { class: "title" }) : "",
    ...rowTicks.map(({ at, label }) => textAt(box.left - 5, scales.y.pixel(at), "end", label, { class: "y-tick", "font-size": size, ...(y.names && toned("ink")) })),
    ...(chart.bare ? [] : [
      ...ticks.map(({ at, label }) => textAt(Math.min(scales.x.pixel(at), box.right + 14 - half(label)), box.bottom + 13, "middle", label, { class: "x-tick" })),
      textAt((box.left + box.right) / 2, box.bottom + 29, "middle", x.title + since),
    ]));
}
