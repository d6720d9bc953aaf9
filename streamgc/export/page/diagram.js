// Draws boxes and arrows, as a flow or on a head.
"use strict";

const LINE = 15, MOST_LINES = 3, MOST_MEASURED = 20, ARC_ROOM = 48;
const ruler = document.createElement("canvas").getContext("2d");
function textWidth(text, font = "13px") {
  ruler.font = `${font} system-ui, sans-serif`;
  return ruler.measureText(printable(text)).width;
}
const labelWidth = (label) => textWidth(label, "600 11.5px") + 6;

// A name on as few lines as it needs, broken after separators. What still does not fit is shortened.
function nameLines(name, most, count = MOST_LINES) {
  const lines = [""];
  for (const part of name.split(/(?<=[ /._:,-])|(?<=\D)(?=\d+$)/)) {
    if (lines.at(-1) && lines.length < count && textWidth(lines.at(-1) + part) > most) lines.push(part);
    else lines[lines.length - 1] += part;
  }
  return lines.map((line) => {
    let letters = 2 * Math.min(Math.ceil(line.length / 2), most / 4 | 0);
    while (letters > 4 && textWidth(shortened(line, letters)) > most) letters -= 2;
    return shortened(line, letters);
  });
}

// A box is wide enough for any of the `names`, so that one can come later, and as high as those on show need.
function gridOf(names, onShow, edges, width) {
  const broken = (name) => nameLines(name, isNarrow() ? 86 : 124);
  const longest = names.toSorted((a, b) => b.length - a.length).slice(0, MOST_MEASURED);
  const box = {
    width: Math.max(52, ...[...longest, ...onShow].flatMap(broken).map((line) => textWidth(line) + 14)),
    height: LINE * (1 + Math.max(1, ...onShow.map((name) => broken(name).length))),
  };
  const gap = Math.max(50, ...edges.map(({ label }) => labelWidth(label))) + 34;
  const room = { across: Math.floor((width - ARC_ROOM - 8 + gap) / (box.width + gap)), down: Math.floor((width - 8) / (box.width + 16)) };
  return { box, gap, width, room: { across: Math.max(1, room.across), down: Math.max(1, room.down) } };
}

const linesIn = (box, name) => nameLines(name, box.width - 13, box.height / LINE - 1);

// The steps along the flow and across it, and the middle of the first column. Spare room goes between
// the boxes and around them; `room` is how many cells then fit for channels that come later.
function frameOf(places, { box, gap, width }) {
  const { down } = places, [lines, breadth] = places.extent();
  const step = down
    ? [box.height + 54, Math.min(box.width + 70, (width - 8) / (breadth + 1))]
    : [Math.min(box.width + 1.7 * gap, Math.max(box.width + gap, (width - ARC_ROOM - 8 - box.width) / (lines || 1))), box.height + (breadth < 5 ? 44 : 20)];
  const [used, each] = down ? [breadth, step[1]] : [lines, step[0]], free = width - (down ? 0 : ARC_ROOM - 12);
  const left = (free - used * each) / 2, later = Math.max(0, Math.floor((free - left - box.width / 2) / each - used));
  return { step, left, room: used + 1 + later };
}

function flowScene(nodes, edges, { places, grid: { box, width }, frame: { step, left } }) {
  const { down } = places, [lines, breadth] = places.extent(), top = 22 + box.height / 2;
  const boxes = new Map(nodes.map(({ name, caption }) => {
    const { line, at } = places.cells.get(name), [x, y] = down ? [at * step[1], line * step[0]] : [line * step[0], at * step[1]];
    return [name, { ...box, x: left + x, y: top + y, lines: linesIn(box, caption) }];
  }));
  const height = 2 * top + (down ? lines * step[0] : breadth * step[1]);
  return { boxes, width, height, ways: flowWays(edges, boxes, down, down ? width : height) };
}

// `sites` maps names to places on a head whose ring of electrodes has radius 1. Others go below it.
function headScene(nodes, edges, sites, grid) {
  const { width } = grid, reach = Math.max(1, ...[...sites.values()].map(([x, y]) => Math.hypot(x, y)));
  const radius = Math.min(sites.size > 32 ? 290 : 245, (width / 2 - 24) / reach), centre = [width / 2, radius * reach + 48];
  const font = clamp(radius / (sites.size > 32 ? 19 : 12), 8, 13), skull = radius + Math.min(22, width / 2 - radius - 2);
  const boxes = new Map();
  let below = 0, height = centre[1] + radius * reach + 30;
  const top = height + 40;
  for (const { name, caption } of nodes) {
    if (sites.has(name)) {
      const [x, y] = sites.get(name), text = caption.replace(/^EEG[\s._:-]*|[\s._-]*(REF|LE|AVG)$|\.+$/gi, "");
      const size = { width: textWidth(text, `${font}px`) + font * 0.8, height: font * 1.7 };
      boxes.set(name, { ...size, x: centre[0] + x * radius, y: centre[1] - y * radius, lines: [text], font });
    } else {
      const [row, column] = [Math.floor(below / grid.room.down), below++ % grid.room.down];
      const y = top + row * (grid.box.height + 24);
      boxes.set(name, { ...grid.box, x: ((column + 0.5) * width) / grid.room.down, y, lines: linesIn(grid.box, caption) });
      height = y + grid.box.height;
    }
  }
  const outline = `M${centre[0] - 16},${centre[1] - skull + 1}a${skull},${skull} 0 1 0 32,0l-16,-20z`;
  return { boxes, width, height, ways: headWays(edges, boxes), backdrop: svg("path", { class: "skull", d: outline }) };
}

const asButton = (key, text, act) => ({
  "data-key": key, "aria-label": text, role: "button", tabindex: 0, click: act,
  keydown: (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    act();
  },
});
const rectOf = ({ x, y, width, height }, rx) => svg("rect", { x: x - width / 2, y: y - height / 2, width, height, rx });
const polyline = (points) => `M${points.map((point) => point.map((at) => at.toFixed(1))).join("L")}`;

function drawDiagram(nodes, edges, scene, onNode, onEdge) {
  const { boxes, ways, width } = scene, strongest = Math.max(1e-9, ...edges.map((edge) => (edge.sign ? edge.strength : 0)));
  const badges = new Map(nodes.filter(({ rank }) => rank).map(({ name }) => {
    const box = boxes.get(name);
    return [name, { x: box.x - box.width / 2 + 1, y: box.y - box.height / 2 - 3, width: 17, height: 17 }];
  }));
  const sizes = edges.map(({ label }) => label && { width: labelWidth(label), height: LINE });
  const labels = labelBoxes(ways, sizes, [...boxes.values(), ...badges.values()], width);

  const drawn = edges.map((edge, k) => {
    const kind = `${["lowers", "same", "raises"][edge.sign + 1]}${edge.broken ? " broken" : ""}`;
    const thickness = edge.sign ? 1.2 + 2.2 * Math.sqrt(edge.strength / strongest) : 2;
    const { shaft, head } = edge.directed ? withHead(ways[k], 6.5 + 1.4 * thickness) : { shaft: ways[k] };
    const arrow = svg("g", { class: `arrow ${kind}`, ...asButton(edge.key, edge.text, () => onEdge(edge)) },
      svg("title", {}, edge.text),
      svg("path", { class: "grip", d: polyline(ways[k]) }),
      svg("path", { class: "shaft", d: polyline(shaft), "stroke-width": thickness }),
      head ? svg("path", { class: "tip", d: `${polyline(head)}z` }) : "");
    const label = labels[k] && svg("g", { class: `label ${kind}`, "aria-hidden": true, click: () => onEdge(edge) },
      rectOf(labels[k], 4), svg("text", { x: labels[k].x, y: labels[k].y }, edge.label));
    return { edge, arrow, label };
  });

  const standOut = (name) => {
    for (const { edge, arrow, label } of drawn) {
      for (const part of [arrow, label]) part?.classList.toggle("faded", name !== null && edge.source !== name && edge.target !== name);
    }
  };
  const channels = nodes.map((node) => {
    const { name, rank } = node, box = boxes.get(name), badge = badges.get(name);
    const kinds = ["channel", node.idle && "idle", node.found && "found", rank && "suspect", rank === 1 && "first"];
    const text = rank ? `${node.title}, suspect ${rank}` : node.title;
    return svg("g", {
      class: kinds.filter(Boolean).join(" "), ...asButton(JSON.stringify([name]), text, () => onNode(name)),
      pointerenter: ({ pointerType }) => pointerType === "mouse" && standOut(name), pointerleave: () => standOut(null),
    },
    svg("title", {}, text), rectOf(box, box.font ? box.height / 2 : 6),
    ...box.lines.map((line, k) => svg("text", { x: box.x, y: box.y + LINE * (k - (box.lines.length - 1) / 2), "font-size": box.font ?? 13 }, line)),
    badge ? svg("g", { class: "rank" }, svg("circle", { cx: badge.x, cy: badge.y, r: 8.5 }), svg("text", { x: badge.x, y: badge.y }, rank)) : "");
  });

  const height = nodes.length ? Math.max(scene.height, ...ways.flat().map(([, y]) => y + 12)) : 0;
  replaceKeepingFocus(fill(byId("map"), { width, height }, []), [
    scene.backdrop ?? "", ...drawn.map(({ arrow }) => arrow), ...drawn.map(({ label }) => label ?? ""), ...channels,
  ]);
}
