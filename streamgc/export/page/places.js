// Puts channels in the cells of a grid, and keeps them there as links come and go.
// The daemon has chosen their order; this fits it to the channels on show and the room there is.
"use strict";

// Moves sorted positions at least one apart, within `room` cells.
function spread(positions, room) {
  const [low, high] = [positions[0], positions.at(-1)], moved = [...positions];
  for (let k = 1; k < moved.length; k++) moved[k] = Math.max(moved[k], moved[k - 1] + 1);
  const back = Math.min(low, (moved.at(-1) - high) / 2);
  for (let k = moved.length - 1; k >= 0; k--) moved[k] = Math.min(moved[k] - back, (moved[k + 1] ?? room) - 1);
  return moved;
}

// The channels that edges join, part by part, in the order of the edges.
function partsOf(names, edges) {
  const parts = new Map(names.map((name) => [name, [name]]));
  for (const { source, target } of edges) {
    const [one, other] = [parts.get(source), parts.get(target)];
    if (!one || !other || one === other) continue;
    one.push(...other);
    for (const name of other) parts.set(name, one);
  }
  return [...new Set(parts.values())];
}

// One part as `lines` along the flow, each with names at positions across it, in at most `room` cells.
function linesOf(part, layout, room) {
  const columns = Map.groupBy(part.toSorted((a, b) => layout.get(a)[1] - layout.get(b)[1]), (name) => layout.get(name)[0]);
  const ranks = [...columns].sort((a, b) => a[0] - b[0]).map(([, names]) => names);
  const rows = part.map((name) => layout.get(name)[1]), top = Math.min(...rows), height = Math.max(...rows) - top;
  const fullest = Math.max(...ranks.map((names) => names.length));
  const breadth = Math.min(room, Math.max(fullest, Math.min(height + 1, fullest * 1.3)));
  const across = (name) => (height ? ((layout.get(name)[1] - top) / height) * (breadth - 1) : (breadth - 1) / 2);
  const lines = ranks.flatMap((names) => {
    // A rank that is too long takes turns among several lines.
    const count = Math.ceil(names.length / room) || 1;
    return Array.from({ length: count }, (_, turn) => names.filter((_, k) => k % count === turn));
  });
  return { breadth, lines: lines.map((names) => spread(names.map(across), breadth).map((at, k) => [names[k], at])) };
}

// The highest, then leftmost, corner at which a part fits among those already `packed`.
function firstFit({ width, height }, packed, room) {
  const edges = (key) => [...new Set([0, ...packed.map((other) => other[key])])].sort((a, b) => a - b);
  const lefts = edges("right").filter((left) => !left || left + width <= room);
  for (const top of edges("bottom")) {
    const level = packed.filter((other) => other.top < top + height && other.bottom > top);
    const left = lefts.find((at) => level.every((other) => other.left >= at + width || other.right <= at));
    if (left !== undefined) return { left, top };
  }
}

class Places {
  // `layout` maps names to [column, row]. `room` is how many cells fit in the width when the flow
  // runs `across` the page, and when it runs `down`.
  constructor(names, edges, layout, room) {
    const parts = partsOf(names.filter((name) => layout.has(name)), edges);
    const depth = Math.max(1, ...parts.map((part) => new Set(part.map((name) => layout.get(name)[0])).size));
    this.down = depth > room.across;
    this.room = this.down ? room.down : room.across;
    this.cells = new Map();
    this.newcomers = 0;
    const packed = [];
    for (const part of parts) {
      const { breadth, lines } = linesOf(part, layout, this.down ? this.room : Infinity);
      const size = this.down ? { width: breadth, height: lines.length } : { width: lines.length, height: breadth };
      const { left, top } = firstFit(size, packed, this.room), [along, aside] = this.down ? [top, left] : [left, top];
      lines.forEach((members, line) => members.forEach(([name, at]) => this.cells.set(name, { line: along + line, at: aside + at })));
      packed.push({ left, top, right: left + size.width, bottom: top + size.height });
    }
    this.admit(names, edges);
    this.newcomers = 0;
  }

  // The last line, and the farthest position across.
  extent() {
    return ["line", "at"].map((key) => Math.max(0, ...[...this.cells.values()].map((cell) => cell[key])));
  }

  // Gives each new channel the free cell nearest to where its first placed neighbour would have it.
  admit(names, edges) {
    const waiting = names.filter((name) => !this.cells.has(name));
    this.newcomers += waiting.length;
    while (waiting.length) {
      const joins = (a, b) => waiting.includes(a) && this.cells.has(b);
      const edge = edges.find(({ source, target }) => joins(source, target) || joins(target, source));
      const feeds = edge && waiting.includes(edge.source);
      const name = edge ? (feeds ? edge.source : edge.target) : waiting[0];
      const near = edge && this.cells.get(feeds ? edge.target : edge.source);
      this.cells.set(name, this.freeCell(near ? { line: near.line + (feeds ? -1 : 1), at: near.at } : { line: 0, at: 0 }));
      waiting.splice(waiting.indexOf(name), 1);
    }
  }

  freeCell(wish) {
    const taken = [...this.cells.values()], [last, farthest] = this.extent();
    const [lines, breadth] = this.down ? [last + 2, this.room - 1] : [this.room, farthest + 2];
    let best = null, least = Infinity;
    for (let line = 0; line < lines; line++) {
      const others = taken.filter((cell) => cell.line === line);
      for (let at = 0; at <= breadth; at += 0.5) {
        const cost = 3 * Math.abs(line - wish.line) + Math.abs(at - wish.at);
        if (cost < least && others.every((cell) => Math.abs(cell.at - at) > 0.99)) [best, least] = [{ line, at }, cost];
      }
    }
    return best;
  }
}
