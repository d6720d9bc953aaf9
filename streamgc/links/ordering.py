"""Gives undirected edges the directions, without a cycle, that cost least."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache

from streamgc.links.terms import Arrow

_Parents = dict[int, frozenset[int]]
MOST_REPAIRS = 4
"""The further reversals that may follow one that is tried."""
MOST_PASSES = 6


def directed(
    edges: Sequence[Arrow],
    order: Sequence[int],
    cost: Callable[[int, frozenset[int]], float],
    favour: Mapping[Arrow, float],
) -> dict[Arrow, float]:
    """Each edge as an arrow, with how much more the best graph found with it reversed costs.

    Args:
        order: of the nodes, to start from.
        cost: of a node with these parents.
        favour: what each arrow takes off the cost.
    """
    place = {node: k for k, node in enumerate(order)}
    neighbours: dict[int, list[int]] = {node: [] for node in order}
    for i, j in edges:
        neighbours[i].append(j)
        neighbours[j].append(i)
    parents = {j: frozenset(i for i in neighbours[j] if place[i] < place[j]) for j in order}

    @cache
    def total(node: int, own: frozenset[int]) -> float:
        return cost(node, own) - math.fsum(favour[i, node] for i in own)

    def rise(graph: _Parents, change: _Parents) -> float:
        return math.fsum(total(k, own) - total(k, graph[k]) for k, own in change.items())

    def repaired(change: _Parents) -> tuple[float, _Parents]:
        """After a reversal, those nearby that then pay."""
        while len(change) < 2 + MOST_REPAIRS:
            graph = parents | change
            arrows = [
                (k, node) if k in graph[node] else (node, k)
                for node in change
                for k in neighbours[node]
                if k not in change
            ]
            flips = [{i: graph[i] | {j}, j: graph[j] - {i}} for i, j in arrows]
            paying = sorted((r, k) for k, flip in enumerate(flips) if (r := rise(graph, flip)) < 0)
            free = (k for _, k in paying if arrows[k][0] not in _ancestors(graph, arrows[k]))
            if (best := next(free, None)) is None:
                break
            change = change | flips[best]
        return rise(parents, change), change

    margins: dict[Arrow, float] = {}
    for thorough in [False] * 2 + [True] * MOST_PASSES:  # Plain reversals do most of the work.
        for i, j in edges:
            source, target = (i, j) if i in parents[j] else (j, i)
            tried = [
                repaired(change) if thorough else (rise(parents, change), change)
                for change in _reversals(parents, neighbours, source, target)
            ]
            margins[i, j], change = min(tried, key=lambda one: one[0])
            if margins[i, j] < -1e-6:
                parents |= change
        if thorough and min(margins.values()) >= -1e-6:
            break
    return {((i, j) if i in parents[j] else (j, i)): max(m, 0) for (i, j), m in margins.items()}


def _ancestors(parents: _Parents, arrow: Arrow) -> set[int]:
    """Of the arrow's target, by other ways than the arrow."""
    found = set(waiting := list(parents[arrow[1]] - {arrow[0]}))
    while waiting:
        waiting += (new := parents[waiting.pop()] - found)
        found |= new
    return found


def _reversals(
    parents: _Parents, neighbours: Mapping[int, list[int]], source: int, target: int
) -> Iterator[_Parents]:
    """The source moves to just after the target; or the target to just before the source."""
    above = _ancestors(parents, (source, target))
    passed = {k for k in neighbours[source] if source in parents[k] and (k in above or k == target)}
    yield {k: parents[k] - {source} for k in sorted(passed)} | {source: parents[source] | passed}
    if source in above:
        passed = {
            k for k in parents[target] if k == source or source in _ancestors(parents, (k, k))
        }
        yield {k: parents[k] | {target} for k in sorted(passed)} | {
            target: parents[target] - passed
        }
