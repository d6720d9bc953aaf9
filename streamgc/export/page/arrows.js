// The geometry of arrows: ways between boxes, and room for labels. Points are [x, y].
"use strict";

const STEPS = 16;
const between = (a, b, share) => a.map((value, axis) => value + (b[axis] - value) * share);
const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
const inside = (box, [x, y], margin = 0) =>
  Math.abs(x - box.x) < box.width / 2 + margin && Math.abs(y - box.y) < box.height / 2 + margin;
const overlap = (a, b, margin) =>
  Math.abs(a.x - b.x) < (a.width + b.width) / 2 + margin && Math.abs(a.y - b.y) < (a.height + b.height) / 2 + margin;

function bezier(points, steps = STEPS) {
  const at = (rest, share) => (rest.length === 1 ? rest[0] : at(rest.slice(1).map((next, k) => between(rest[k], next, share)), share));
  return Array.from({ length: steps + 1 }, (_, k) => at(points, k / steps));
}

// In a flow, an arrow leaves and enters along the flow, and crosses other lines between their boxes.
// Here points are [along, across], which is turned at the end if the flow runs `down`.
function flowWays(edges, boxes, down, breadth) {
  const turned = ([a, b]) => (down ? [b, a] : [a, b]);
  const spots = new Map([...boxes].map(([name, box]) => {
    const [u, v] = turned([box.x, box.y]), [du, dv] = turned([box.width / 2, box.height / 2]);
    return [name, { u, v, du, dv, ports: { 1: [], [-1]: [] } }];
  }));
  const lines = [...Map.groupBy(spots.values(), (spot) => spot.u)].sort((a, b) => a[0] - b[0])
    .map(([u, members]) => ({ u, members, du: Math.max(...members.map(({ du }) => du)), passes: [] }));
  const pass = (line, wish) => {
    const free = (v) => line.members.every((spot) => Math.abs(v - spot.v) > spot.dv + 5);
    const cost = (v) => Math.abs(v - wish) + 25 * line.passes.filter((other) => Math.abs(other - v) < 7).length;
    const choices = Array.from({ length: Math.ceil(breadth / 3) }, (_, k) => 3 * k + 2).filter(free);
    line.passes.push(choices.reduce((best, v) => (cost(v) < cost(best) ? v : best), choices[0] ?? wish));
    return line.passes.at(-1);
  };
  const plans = edges.map(({ source, target }) => {
    const from = spots.get(source), to = spots.get(target), way = Math.sign(to.u - from.u);
    const crossed = lines.filter(({ u }) => (u - from.u) * (u - to.u) < 0);
    let last = [from.u, from.v];
    const stops = (way < 0 ? crossed.reverse() : crossed).flatMap((line) => {
      last = [line.u, pass(line, last[1] + ((to.v - last[1]) * (line.u - last[0])) / (to.u - last[0]))];
      return [[line.u - way * line.du, last[1]], [line.u + way * line.du, last[1]]];
    });
    const start = { side: way || 1, towards: stops[0]?.[1] ?? to.v }, end = { side: -way || 1, towards: stops.at(-1)?.[1] ?? from.v };
    // Two opposite arrows must sort alike at both ends, or they would cross.
    start.towards += way / 100;
    end.towards += way / 100;
    from.ports[start.side].push(start);
    to.ports[end.side].push(end);
    return { start, end, stops, way };
  });
  for (const { u, v, du, dv, ports } of spots.values()) {
    for (const side of Object.values(ports)) {
      const step = Math.min(down ? 24 : 12, (2 * dv - 6) / Math.max(1, side.length - 1));
      side.sort((a, b) => a.towards - b.towards)
        .forEach((port, k) => { port.at = [u + port.side * (du + 1), v + step * (k - (side.length - 1) / 2)]; });
    }
  }
  return plans.map(({ start, end, stops, way }) => {
    if (!way) {
      const out = Math.max(start.at[0], end.at[0]) + Math.min(54, 30 + Math.abs(start.at[1] - end.at[1]) / 8);
      return bezier([start.at, [out, start.at[1]], [out, end.at[1]], end.at], 2 * STEPS).map(turned);
    }
    const points = [start.at, ...stops, [end.at[0] - way * 8, end.at[1]]];
    const curves = points.slice(1).flatMap((to, k) => {
      const from = points[k], middle = (from[0] + to[0]) / 2;
      return bezier([from, [middle, from[1]], [middle, to[1]], to]).slice(k ? 1 : 0);
    });
    return [...curves, end.at].map(turned);
  });
}

// On a head, an arrow takes the gentlest bow that misses the other boxes and arrows.
function headWays(edges, boxes) {
  const middles = [];
  return edges.map(({ source, target }) => {
    const ends = [boxes.get(source), boxes.get(target)], [from, to] = ends.map(({ x, y }) => [x, y]);
    const others = [...boxes.values()].filter((box) => !ends.includes(box));
    const ways = [0.08, 0.2, -0.14, 0.34, -0.3, 0.5, -0.46, 0.7].map((bow) => {
      const [x, y] = between(from, to, 0.5), bend = [x + (to[1] - from[1]) * bow, y - (to[0] - from[0]) * bow];
      const all = bezier([from, bend, to], 4 * STEPS), middle = all[2 * STEPS];
      const points = all.filter((point) => !ends.some((box) => inside(box, point, 1)));
      const hits = points.filter((point) => others.some((box) => inside(box, point, 3))).length;
      const crowded = middles.filter((other) => distance(other, middle) < 13).length;
      return { middle, points: points.length > 1 ? points : [from, to], cost: hits + 6 * crowded + Math.abs(bow) };
    });
    const best = ways.reduce((a, b) => (b.cost < a.cost ? b : a));
    middles.push(best.middle);
    return best.points;
  });
}

// The points of the shaft, which stops short of the end, and the corners of the head.
function withHead(points, size) {
  const tip = points.at(-1), kept = Math.max(0, points.findLastIndex((point) => distance(point, tip) >= size));
  const base = between(tip, points[kept], size / (distance(tip, points[kept]) || 1));
  const side = [(tip[1] - base[1]) * 0.45, (base[0] - tip[0]) * 0.45];
  return { shaft: [...points.slice(0, kept + 1), base], head: [tip, ...[1, -1].map((k) => base.map((at, axis) => at + k * side[axis]))] };
}

// A box on each way for its label, hiding as little of other ways as can be; null if there is no room.
function labelBoxes(ways, sizes, obstacles, frame) {
  const taken = [...obstacles, ...ways.map((points) => ({ x: points.at(-1)[0], y: points.at(-1)[1], width: 15, height: 15 }))];
  const all = ways.flatMap((points, way) => points.map((point) => ({ point, way })));
  return ways.map((points, way) => {
    if (!sizes[way]) return null;
    let best = null, least = Infinity;
    const stride = Math.ceil(points.length / 32);
    for (let k = 0; k < points.length; k += stride) {
      const box = { ...sizes[way], x: clamp(points[k][0], sizes[way].width / 2, frame - sizes[way].width / 2), y: points[k][1] };
      if (taken.some((other) => overlap(box, other, 1))) continue;
      const hidden = new Set();
      for (const other of all) if (other.way !== way && inside(box, other.point)) hidden.add(other.way);
      const cost = hidden.size + Math.abs(k / points.length - 0.45);
      if (cost < least) [best, least] = [box, cost];
    }
    if (best) taken.push(best);
    return best;
  });
}
