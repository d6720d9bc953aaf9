"""Where channels go in a flow from causes to effects.

The steps are those of a layered drawing (Sugiyama, Tagawa and Toda, 1981): turn some edges so that
no cycle is left, choose columns, order each column, choose rows. Columns and rows are the linear
programs of Gansner, Koutsofios, North and Vo (1993).
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import chain, count, pairwise
from typing import NamedTuple

import numpy as np

from streamgc.export.drawing.crossings import Ends, ordered

MOST_LOOPS, LONGEST_EDGE = 40, 12
"""The work grows with the edges that close loops and the columns that they cross. More or longer
ones would not make a tangle any clearer."""
_STOP_HEIGHT = 0.6
"""In rows: enough for a label."""
_STRAIGHTNESS = 4
"""How much worse a slope is in the middle of a long edge than next to a channel."""

Place = tuple[float, float]


class Flow(NamedTuple):
    """The column and row of each channel, and for each edge those of every column on its way."""

    places: dict[int, Place]
    ways: list[list[Place]]


def flow_places(edges: Iterable[Ends]) -> dict[int, Place]:
    """The column and row of each end of the edges, which come strongest first.

    Columns are whole numbers. Two channels of one column are at least one row apart.
    """
    kept = _backbone((source, target) for source, target in edges if source != target)
    return dict(_places(tuple(sorted(_acyclic(kept)))))


@lru_cache(64)  # Most fits of a map change only its strengths.
def _places(edges: tuple[Ends, ...]) -> dict[int, Place]:
    columns = _columns(edges)
    short = [(a, b) for a, b in edges if columns[b] - columns[a] <= LONGEST_EDGE]
    return _flow(short, columns).places


def labelled_flow(edges: Sequence[Ends]) -> Flow:
    """Channels take the even columns, so that each edge has a place for its label in an odd one."""
    turned = list(_acyclic(edges))
    places, ways = _flow(turned, {node: 2 * at for node, at in _columns(turned).items()})
    steps = [1 if edge == drawn else -1 for edge, drawn in zip(edges, turned, strict=True)]
    return Flow(places, [way[::step] for way, step in zip(ways, steps, strict=True)])


def _backbone(edges: Iterable[Ends]) -> Iterator[Ends]:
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


def _acyclic(edges: Iterable[Ends]) -> Iterator[Ends]:
    """The edges, with the last of each cycle turned round: its weakest runs against the flow."""
    after: dict[int, set[int]] = {}
    for source, target in edges:
        reached, front = set(), {target}
        while front and source not in front:
            reached |= front
            front = {later for node in front for later in after.get(node, ())} - reached
        first, second = (target, source) if front else (source, target)
        after.setdefault(first, set()).add(second)
        yield first, second


def _tightest(size: int, pairs: Sequence[tuple[int, int, float, int]]) -> np.ndarray:
    """The x >= 0 with the least sum of weight * (x[b] - x[a]), and the lowest if there are several.

    Each pair is (a, b, gap, weight), and has x[b] - x[a] >= gap.
    """
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csr_array

    if not pairs:
        return np.zeros(size)
    table = np.array(pairs)
    ends, starts = table[:, :2].astype(np.int32), np.arange(len(pairs) + 1, dtype=np.int32) * 2
    signs = np.tile([-1.0, 1.0], len(pairs))
    differences = csr_array((signs, ends.ravel(), starts), shape=(len(pairs), size))
    # Weights are whole numbers, so a pull of less than 1 in all only settles ties.
    costs = table[:, 3] @ differences + 0.5 / size
    return np.asarray(milp(costs, constraints=LinearConstraint(differences, table[:, 2])).x)


def _columns(edges: Sequence[Ends]) -> dict[int, int]:
    """Every edge runs forwards, and together they are as short as can be."""
    index = {node: k for k, node in enumerate(dict.fromkeys(chain(*edges)))}
    found = _tightest(len(index), [(index[a], index[b], 1, 1) for a, b in edges])
    return {node: round(found[k]) for node, k in index.items()}


def _flow(edges: Sequence[Ends], channels: dict[int, int]) -> Flow:
    """An edge gets a stop, numbered below 0, in each column that it crosses."""
    if not channels:
        return Flow({}, [])
    columns, numbers, ways = dict(channels), count(-1, -1), []
    for source, target in edges:
        stops = {next(numbers): at for at in range(columns[source] + 1, columns[target])}
        columns |= stops
        ways.append([source, *stops, target])
    steps = [step for way in ways for step in pairwise(way)]
    order = ordered(columns, steps)
    # Halfway between the highest and lowest of the best rows, a cause faces its effects' middle.
    high, low = (_rows([nodes[::way] for nodes in order], steps) for way in (1, -1))
    rows = {node: (high[node] - low[node]) / 2 for node in columns}
    top = min(rows.values())
    places = {node: (at, round(rows[node] - top, 2)) for node, at in columns.items()}
    return Flow({k: places[k] for k in channels}, [[places[k] for k in way] for way in ways])


def _rows(order: list[list[int]], steps: Sequence[Ends]) -> dict[int, float]:
    """Each column keeps its order, and the steps between columns are as level as can be."""
    index = {node: k for k, node in enumerate(node for nodes in order for node in nodes)}
    pairs = [
        (index[a], index[b], sum(_STOP_HEIGHT if node < 0 else 1 for node in (a, b)) / 2, 0)
        for nodes in order
        for a, b in pairwise(nodes)
    ]
    # A step's rise is the distance of both its ends from a point that is above neither.
    for point, step in enumerate(steps, len(index)):
        pairs += [(point, index[end], 0, _STRAIGHTNESS if max(step) < 0 else 1) for end in step]
    return dict(zip(index, _tightest(len(index) + len(steps), pairs).tolist(), strict=False))
