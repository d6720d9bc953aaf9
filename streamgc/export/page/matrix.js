// The source-by-target matrix. Each state has its own shape, and a link's size is its strength.
"use strict";

function drawMatrix(names, layer, chosen, onPick) {
  const count = names.length, cell = Math.max(10, Math.min(64, Math.floor(400 / count))), size = cell * count;
  const font = Math.min(count <= 10 ? size / 22 + 2 : 14, cell * 0.85), valued = cell >= 40;
  const square = (i, j, side) =>
    `M${(j + 0.5) * cell - side / 2},${(i + 0.5) * cell - side / 2}h${side}v${side}h${-side}z`;
  const cross = (i, j, arm) =>
    `M${(j + 0.5) * cell - arm},${(i + 0.5) * cell - arm}l${2 * arm},${2 * arm}m0,${-2 * arm}l${-2 * arm},${2 * arm}`;

  // One path for each kind of mark keeps thousands of cells quick to draw.
  const paths = { grid: "", guide: "", self: "", causal: "", waiting: "", untestable: "" }, values = [];
  for (let k = 0; k <= count; k++) paths.grid += `M0,${k * cell}h${size}M${k * cell},0v${size}`;
  layer.state.forEach((row, i) => row.forEach((state, j) => {
    if (i === j) paths.self += square(i, j, cell);
    else if (state === WAITING) paths.waiting += square(i, j, Math.max(1.5, cell / 9));
    else if (state === UNTESTABLE) paths.untestable += cross(i, j, cell / 4);
  }));
  for (const { i, j, strength } of layer.links) {
    const least = valued ? 0.68 : 0.42;
    paths.causal += square(i, j, cell * (least + (0.96 - least) * Math.sqrt(strength / (layer.links[0].strength || 1))));
    const middle = { x: (j + 0.5) * cell, y: (i + 0.5) * cell, "text-anchor": "middle" };
    if (valued) values.push(svg("text", { class: "value", "font-size": cell / 4.2, ...middle }, strength.toFixed(2)));
  }
  if (chosen) {
    const { i, j } = chosen;
    paths.chosen = square(i, j, cell);
    paths.guide = `M0,${i * cell}h${j * cell}v${cell}H0zM${j * cell},0v${i * cell}h${cell}V0z`;
  }

  const label = (name, transform, anchor, linked) =>
    svg("text", { transform, class: linked ? "" : "idle", "font-size": font, "text-anchor": anchor }, svg("title", {}, name), shortened(name));
  const slant = count <= 10 ? 40 : 90, margin = 12 + longestName(names) * font * 0.62;
  const top = margin * Math.sin((slant * Math.PI) / 180) + 8, right = slant < 90 ? margin * 0.6 : 4;
  const matrix = byId("matrix"), hint = svg("title");
  const cellAt = (event) => {
    const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(matrix.getScreenCTM().inverse());
    const i = Math.floor(y / cell), j = Math.floor(x / cell);
    return i !== j && i in names && j in names ? [i, j] : null;
  };
  const surface = svg("rect", {
    width: size, height: size, fill: "transparent",
    pointerdown: (event) => cellAt(event) && onPick(...cellAt(event)),
    pointermove: (event) => { hint.textContent = cellAt(event) ? pairName(...cellAt(event).map((k) => names[k])) : ""; },
  }, hint);
  fill(matrix, { viewBox: `${-margin} ${-top} ${size + margin + right} ${size + top + 4}` }, []).replaceChildren(
    ...Object.entries(paths).map(([kind, d]) => svg("path", { class: kind, d })),
    ...values,
    ...names.map((name, i) => label(name, `translate(-6,${(i + 0.5) * cell})`, "end", layer.links.some((link) => link.i === i))),
    ...names.map((name, j) => label(name, `translate(${(j + 0.5) * cell},-8) rotate(${-slant})`, "start", layer.links.some((link) => link.j === j))),
    surface);
  byId("legend").textContent = layer.sequential
    ? "■ causal, larger is stronger  ·  dot: waiting  ·  empty: absent  ·  ✕ untestable"
    : "■ link, larger is stronger  ·  empty: no link  ·  ✕ untestable";
}
