"""The map as a still picture, for a notebook."""

import math
from collections import defaultdict
from collections.abc import Collection
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple
from xml.etree.ElementTree import Element, SubElement, tostring

from streamgc.export.drawing.head import head_places
from streamgc.export.drawing.layout import Place, labelled_flow
from streamgc.words import counted

if TYPE_CHECKING:
    from streamgc.links.result import Map

SVG_LINKS, SVG_PAIRS = 20, 6
LONGEST_NAME = 40
_LETTER, _BOX_HEIGHT, _LINE, _MARGIN, _HEAD_RADIUS = 7.2, 26, 16, 12, 210
_ROW, _GAP, _MOST_BEND, _TIP = 42, 16, 44, 10
_MARK, _MARK_TINT = "#b3261e", "#fdeceb"
_INK, _MUTED, _RAISES, _LOWERS = "#1c2430", "#5b6675", "#0b5cad", "#8a3ea8"


class _Edge(NamedTuple):
    """`sign` is 0 for a same-sample pair."""

    ends: tuple[int, int]
    sign: int
    weight: float
    label: str
    text: str
    directed: bool = True
    marked: bool = False


class _Route(NamedTuple):
    """`points` are those of cubic Bézier curves in a row."""

    points: list[Place]
    label: Place | None


def map_svg(found: "Map", path: Collection[tuple[str, str]] = (), origin: str | None = None) -> str:
    """The strongest links as a flow, or on a head, and a caption that counts the rest.

    With an `origin`, only what touches it or the steps of its `path`, which are marked.
    """
    names = [_shown(name) for name in found.channels]
    edges, head = _edges(found, path, origin), head_places(found.channels)
    if on_head := bool(head) and all(end in head for edge in edges for end in edge.ends):
        places = {k: (x * _HEAD_RADIUS, -y * _HEAD_RADIUS) for k, (x, y) in head.items()}
        routes = _over_the_head(edges, places, names)
    else:
        places, routes = _flow(edges, names)

    picture = Element("svg", xmlns="http://www.w3.org/2000/svg")
    picture.set("style", "font:12px sans-serif;background:#fff;max-width:100%;height:auto")
    corners = [at for route in routes for at in route.points] or [(0.0, 0.0)]
    if on_head:
        r = 1.15 * _HEAD_RADIUS
        outline = f"M-18,{-r}A{r},{r} 0 1 0 18,{-r}l-18,-22z"
        _add(picture, "path", d=outline, fill="none", stroke="#c5ccd6", stroke_width=2)
        corners += [(-r, -r - 22), (r, r)]
    for edge, route in zip(edges, routes, strict=True):
        _draw_edge(picture, edge, route)
    for edge, route in zip(edges, routes, strict=True):
        if route.label:
            halo = {
                "stroke": "#fff",
                "stroke_width": 7,
                "stroke_linejoin": "round",
                "paint_order": "stroke",
            }
            _write(picture, edge.label, route.label, fill=_colour(edge), **halo)
    for channel, (x, y) in places.items():
        width = _width(names[channel])
        corners += [(x - width / 2, y - _BOX_HEIGHT / 2), (x + width / 2, y + _BOX_HEIGHT / 2)]
        box = {"x": corners[-2][0], "y": corners[-2][1], "width": width, "height": _BOX_HEIGHT}
        is_origin = found.channels[channel] == origin
        fill, stroke = (_MARK_TINT, _MARK) if is_origin else ("#f3f5f8", _MUTED)
        _add(picture, "rect", **box, rx=6, fill=fill, stroke=stroke, stroke_width=1 + is_origin)
        _write(picture, names[channel], (x, y), fill=_INK)
    around = ["Red: the path from the origin" if edges else "The origin has no link"]
    around += ["Dotted: within one sample"] * any(not edge.sign for edge in edges)
    _frame(picture, corners, around if origin else _caption(found))
    return tostring(picture, "unicode")


def _shown(name: str) -> str:
    name = "".join(letter if letter.isprintable() else " " for letter in name)
    return name if len(name) <= LONGEST_NAME else "…" + name[1 - LONGEST_NAME :]


def _width(text: str) -> float:
    return _LETTER * len(text) + 14


def _edges(found: "Map", path: Collection[tuple[str, str]], origin: str | None) -> list[_Edge]:
    index, edges = found.channels.index, []
    near = {origin}.union(*path) if origin else set(found.channels)
    links = [link for link in found.links if {link.source, link.target} & near]
    pairs = [pair for pair in found.same_sample if {pair.source, pair.target} & near]
    for place, link in enumerate(links):
        weight = math.sqrt(link.strength / (found.links[0].strength or 1))
        if (marked := (link.source, link.target) in path) or place < SVG_LINKS:
            ends = index(link.source), index(link.target)
            edges.append(_Edge(ends, link.sign, weight, link.label, str(link), marked=marked))
    for place, pair in enumerate(pairs):
        names = pair.source, pair.target
        names = names[::-1] if names[::-1] in path else names
        if (marked := names in path) or place < SVG_PAIRS:
            ends = index(names[0]), index(names[1])
            edges.append(_Edge(ends, 0, 0.2, "", str(pair), pair.directed or marked, marked))
    return edges


def _flow(edges: list[_Edge], names: list[str]) -> tuple[dict[int, Place], list[_Route]]:
    """Each column is as wide as its longest name or label, and an edge crosses it level."""
    cells, ways = labelled_flow([edge.ends for edge in edges])
    labels = [way[1::2][len(way) // 4] for way in ways]
    texts = [names[k] for k in cells] + [edge.label for edge in edges]
    widths: dict[float, float] = defaultdict(float)
    for (column, _), text in zip([*cells.values(), *labels], texts, strict=True):
        widths[column] = max(widths[column], _width(text))
    gaps: dict[float, float] = defaultdict(float)
    for left, right in (sorted(step) for way in ways for step in pairwise(way)):
        bend = min(_MOST_BEND, _ROW * abs(right[1] - left[1]) / 2)  # A steep edge needs room.
        gaps[left[0]] = max(gaps[left[0]], _GAP + bend)
    sides = defaultdict(list)
    for way in ways:
        for end, stop in (way[:2], way[:-3:-1]):
            sides[end, stop[0]].append(stop)

    def placed(column: float, row: float) -> Place:
        before = sum(widths[other] + gap for other, gap in gaps.items() if other < column)
        return round(before + widths[column] / 2, 1), round(_ROW * row, 1)

    def port(channel: int, stop: Place) -> list[Place]:
        """From a box to its column's edge. Edges share a side in the order of their next stops."""
        cell = cells[channel]
        (x, y), stops, side = placed(*cell), sorted(sides[cell, stop[0]]), stop[0] - cell[0]
        y += (stops.index(stop) - (len(stops) - 1) / 2) * min(_TIP, _BOX_HEIGHT / len(stops))
        reaches = _width(names[channel]) / 2, widths[cell[0]] / 2 + _TIP
        return [(x + side * reach, y) for reach in reaches]

    routes = []
    for edge, way, label in zip(edges, ways, labels, strict=True):
        corners, forwards = port(edge.ends[0], way[1]), way[1][0] - way[0][0]
        for stop in way[1:-1]:
            (x, y), reach = placed(*stop), forwards * max(widths[stop[0]] / 2 - _TIP, 0)
            corners += [(x - reach, y), (x + reach, y)]
        corners += port(edge.ends[1], way[-2])[::-1]
        routes.append(_Route(_level_curves(corners), placed(*label)))
    return {channel: placed(*cell) for channel, cell in cells.items()}, routes


def _level_curves(corners: list[Place]) -> list[Place]:
    points = corners[:1]
    for (x0, y0), (x1, y1) in pairwise(corners):
        points += [((x0 + x1) / 2, y0), ((x0 + x1) / 2, y1), (x1, y1)]
    return points


def _over_the_head(edges: list[_Edge], places: dict[int, Place], names: list[str]) -> list[_Route]:
    """Each bows to its own side. A label that would cover another, or a name, is left out."""
    taken, routes = [(complex(*at), _width(names[k])) for k, at in places.items()], []
    for edge in edges:
        start, end = (complex(*places[k]) for k in edge.ends)
        bend = (start + end) / 2 + 0.2j * (end - start)
        start, end = (
            _box_side(complex(*places[k]), _width(names[k]), towards=bend) for k in edge.ends
        )
        middle, width = (start + 2 * bend + end) / 4, _width(edge.label) - 14
        free = all(
            abs((middle - at).real) > (width + other) / 2 or abs((middle - at).imag) > _LINE + 4
            for at, other in taken
        )
        taken += [(middle, width)] * free
        cubic = (start, (start + 2 * bend) / 3, (end + 2 * bend) / 3, end)
        points = [(at.real, at.imag) for at in cubic]
        routes.append(_Route(points, (middle.real, middle.imag) if free else None))
    return routes


def _box_side(centre: complex, width: float, *, towards: complex) -> complex:
    way = towards - centre
    return centre + way / max(abs(way.real) / (width / 2), abs(way.imag) / (_BOX_HEIGHT / 2), 1)


def _colour(edge: _Edge) -> str:
    return _MARK if edge.marked else {1: _RAISES, -1: _LOWERS, 0: _MUTED}[edge.sign]


def _add(parent: Element, tag: str, **attributes: Any) -> Element:
    return SubElement(parent, tag, {k.replace("_", "-"): str(v) for k, v in attributes.items()})


def _write(parent: Element, text: str, at: Place, **attributes: Any) -> None:
    _add(parent, "text", x=at[0], y=at[1] + 4, text_anchor="middle", **attributes).text = text


def _draw_edge(picture: Element, edge: _Edge, route: _Route) -> None:
    group = _add(picture, "g", stroke=_colour(edge), stroke_width=f"{1 + 2 * edge.weight:.1f}")
    _add(group, "title").text = "".join(filter(str.isprintable, edge.text))
    points = [complex(*at) for at in route.points]
    tip, way = points[-1], next(points[-1] - at for at in points[::-1] if at != points[-1])
    way *= _TIP / abs(way)
    points[-1] -= way * edge.directed
    first, *rest = (f"{at.real:.1f},{at.imag:.1f}" for at in points)
    dashes = "none" if edge.sign else "2 4"
    _add(group, "path", d=f"M{first}C{' '.join(rest)}", fill="none", stroke_dasharray=dashes)
    if edge.directed:
        corners = (tip, tip - way * (1 + 0.45j), tip - way * (1 - 0.45j))
        outline = " ".join(f"{at.real:.1f},{at.imag:.1f}" for at in corners)
        fill = _colour(edge) if edge.sign >= 0 else "#fff"
        _add(group, "polygon", points=outline, fill=fill, stroke_width=1.4)


def _caption(found: "Map") -> list[str]:
    lines = [found.headline + f"; the {SVG_LINKS} strongest" * (len(found.links) > SVG_LINKS)]
    if found.links:
        lines.append("+ raises and \N{MINUS SIGN} lowers, after the delay shown")
    if any(link.shape == "nonlinear" for link in found.links[:SVG_LINKS]):
        lines.append("~ is nonlinear")
    if pairs := len(found.same_sample):
        shown = f"{SVG_PAIRS} of " * (pairs > SVG_PAIRS)
        lines.append(f"Dotted: {shown}{counted(pairs, 'pair')} within one sample")
    if found.possible:
        lines.append(f"Not drawn: {counted(len(found.possible), 'possible link')}")
    if not (found.links or pairs) and found.sufficiency:
        lines.append(found.sufficiency)
    return lines


def _frame(picture: Element, corners: list[Place], caption: list[str]) -> None:
    """Write the caption under the corners, and fit the picture around both."""
    xs, ys = zip(*corners, strict=True)
    for number, line in enumerate(caption, 2):
        _add(picture, "text", x=min(xs), y=max(ys) + number * _LINE, fill=_MUTED).text = line
    width = round(max(max(xs) - min(xs), *map(_width, caption))) + 2 * _MARGIN
    height = round(max(ys) - min(ys)) + (len(caption) + 1) * _LINE + 2 * _MARGIN
    box = f"{min(xs) - _MARGIN:.0f} {min(ys) - _MARGIN - _LINE / 2:.0f} {width} {height + _LINE}"
    picture.attrib |= {"viewBox": box, "width": str(width), "height": str(height + _LINE)}
