"""Where channels go in a flow from causes to effects. Graphviz's `dot` decides."""

import threading
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any

MOST_LOOPS = 40
"""`dot` takes milliseconds on a forest, but seconds on a few hundred links that close loops, and
no other thread runs meanwhile."""
_POINTS_AN_INCH = 72
_GRAPHVIZ = threading.Lock()  # It keeps its state in globals.

Place = tuple[float, float]


@contextmanager
def dot_graph(**attributes: Any) -> Iterator[Any]:
    """An empty graph of boxes that flows from left to right.

    Give it sizes and no text: names then need no escaping, and no font is loaded.
    """
    from pygraphviz import AGraph

    with _GRAPHVIZ, closing(AGraph(directed=True, rankdir="LR", **attributes)) as graph:
        graph.node_attr.update(label="", shape="box", fixedsize=True)
        yield graph


def point(text: str) -> Place:
    x, y = text.split(",")
    return float(x), float(y)


def inches(points: float) -> float:
    return points / _POINTS_AN_INCH


def flow_places(edges: Iterable[tuple[int, int]]) -> dict[int, Place]:
    """The column and row of each end of the edges, which come strongest first.

    Columns are whole numbers. Two channels of one column are at least one row apart.
    """
    # Boxes and gaps of half an inch make a column, and a row, one inch.
    with dot_graph(splines="none", nodesep=0.5, ranksep=0.5, nslimit=4) as graph:
        graph.node_attr.update(width=0.5, height=0.5)
        graph.add_edges_from(sorted(_backbone(edges)))
        if not len(graph):
            return {}
        graph.layout("dot")
        points = {int(node): point(node.attr["pos"]) for node in graph}
    left, top = min(x for x, _ in points.values()), max(y for _, y in points.values())
    return {
        node: (round(inches(x - left)), round(inches(top - y), 1))
        for node, (x, y) in points.items()
    }


def _backbone(edges: Iterable[tuple[int, int]]) -> Iterator[tuple[int, int]]:
    """Each edge that joins two parts, and the first of those that close a loop."""
    parts: dict[int, set[int]] = {}
    seen: set[frozenset[int]] = set()
    loops = 0
    for edge in edges:
        small, large = sorted((parts.setdefault(end, {end}) for end in edge), key=len)
        if small is not large:
            large |= small
            parts.update(dict.fromkeys(small, large))
        elif frozenset(edge) in seen or (loops := loops + 1) > MOST_LOOPS:
            continue
        seen.add(frozenset(edge))
        yield edge
