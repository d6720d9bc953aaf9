// The directed network: channels on a circle, and an arrow for each of the strongest links.
"use strict";

const MOST_ARROWS = 60;

function drawNetwork(names, links, chosen, onPick) {
  const count = names.length, few = count <= 10;
  const radius = few ? 125 : count <= 32 ? 190 : 290;
  const font = Math.min(few ? 14 : 12.5, (2 * Math.PI * radius * 0.8) / count);
  const dot = few ? 8 : Math.min(5.5, font / 2.4);
  const angle = (i) => (2 * Math.PI * i) / count - (few ? (Math.PI * 5) / 6 : Math.PI / 2);
  const place = (i, r = radius) => [r * Math.cos(angle(i)), r * Math.sin(angle(i))];
  const towards = ([x, y], [u, v], by) => {
    const share = by / Math.hypot(u - x, v - y);
    return [x + (u - x) * share, y + (v - y) * share];
  };

  const shown = links.slice(0, MOST_ARROWS), strongest = shown[0]?.strength || 1;
  const edges = shown.toReversed().map((link, weaker) => {
    const from = place(link.i), to = place(link.j);
    const dx = to[0] - from[0], dy = to[1] - from[1], length = Math.hypot(dx, dy);
    // Each bows to its own side, so that two opposite links stay apart; near ones dip inwards.
    const inward = few ? 1 : Math.min(0.75, 1 - length / (2.6 * radius)) - 0.06 * Math.sign(link.j - link.i);
    const bend = [((from[0] + to[0]) / 2) * inward + dy * 0.12, ((from[1] + to[1]) / 2) * inward - dx * 0.12];
    const width = 1 + (few ? 3.5 : 2.4) * Math.sqrt(link.strength / strongest), size = 6 + 1.8 * width;
    const tip = towards(to, bend, dot + 2), base = towards(to, bend, dot + 2 + size);
    const side = [(tip[1] - base[1]) * 0.42, (base[0] - tip[0]) * 0.42];
    const d = `M${towards(from, bend, dot)}Q${bend} ${base}`;
    const head = `M${tip}L${base[0] + side[0]},${base[1] + side[1]}L${base[0] - side[0]},${base[1] - side[1]}Z`;
    const kinds = ["edge", link.suspect && "suspect", chosen?.i === link.i && chosen?.j === link.j && "chosen"];
    const edge = svg("g", { class: kinds.filter(Boolean).join(" "), pointerdown: () => onPick(link.i, link.j) },
      svg("title", {}, `${pairName(names[link.i], names[link.j])}: ${link.strength.toFixed(3)}`),
      svg("path", { class: "grip", d }),
      svg("path", { class: "shaft", d, "stroke-width": width }),
      svg("path", { class: "head", d: head }));
    // In a crowd the weaker arrows recede, so that the strongest can be followed.
    if (shown.length > 25) edge.style.setProperty("--presence", 0.28 + 0.67 * (weaker / shown.length) ** 2);
    if (few && shown.length <= 12) {
      // Beside the arrow's middle, on the side that it bows to.
      const [x, y] = [dy, -dx].map((across, k) => (from[k] + 2 * bend[k] + to[k]) / 4 + (across * (k ? 14 : 24)) / length);
      edge.append(svg("text", { x, y, "font-size": 12, "text-anchor": "middle" }, link.strength.toFixed(2)));
    }
    return { edge, link };
  });

  const focusOn = (i) => {
    for (const { edge, link } of edges) edge.classList.toggle("faded", i !== null && link.i !== i && link.j !== i);
  };
  const nodes = names.map((name, i) => {
    const [cx, cy] = place(i), [x, y] = place(i, radius + dot + 6);
    const left = Math.cos(angle(i)) < -1e-9, degrees = (angle(i) * 180) / Math.PI + (left ? 180 : 0);
    const upright = few && Math.abs(Math.cos(angle(i))) < 0.3;
    const drives = links.some((link) => link.i === i), active = drives || links.some((link) => link.j === i);
    return svg("g", { class: active ? "" : "idle", pointerenter: () => focusOn(i), pointerleave: () => focusOn(null) },
      svg("title", {}, name),
      svg("circle", { class: drives ? "node driver" : "node", cx, cy, r: dot }),
      svg("text", {
        transform: `translate(${x},${y + (upright ? 7 * Math.sign(y) : 0)}) rotate(${few ? 0 : degrees})`,
        "font-size": font,
        "text-anchor": upright ? "middle" : left ? "end" : "start",
      }, shortened(name)));
  });

  const across = radius + dot + 12 + longestName(names) * font * 0.62, down = few ? radius + 36 : across;
  fill(byId("network"), { viewBox: `${-across} ${-down} ${2 * across} ${2 * down}` }, [])
    .replaceChildren(...edges.map(({ edge }) => edge), ...nodes);
  const note = links.length > shown.length
    ? `the ${shown.length} strongest of ${whole(links.length)} links`
    : links.length ? "thicker is stronger; click an arrow" : "no link";
  byId("network-note").textContent = note + (shown.some((link) => link.suspect) ? "; dashed may be mixing" : "");
}
