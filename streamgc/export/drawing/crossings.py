"""Orders the columns of a flow so that few of the steps between them cross."""

from bisect import bisect, insort
from collections.abc import Iterator, Mapping, Sequence

_SWEEPS = 6
_HOPELESS = 3
"""A node is not tried further up once it would cross so many more steps."""
_MOST_STARTS, _MOST_WORK = 8, 600
"""A small part is tried from several starts; a large one from as many as keep the nodes that are
ordered in all under the second number."""

Ends = tuple[int, int]
_Neighbours = dict[int, list[int]]


def ordered(columns: Mapping[int, int], steps: Sequence[Ends]) -> list[list[int]]:
    """The nodes of each column from the top, part by part. A step leads to the next column."""
    before: _Neighbours = {node: [] for node in columns}
    after: _Neighbours = {node: [] for node in columns}
    for a, b in steps:
        after[a].append(b)
        before[b].append(a)
    order: list[list[int]] = [[] for _ in range(max(columns.values()) + 1)]
    done: set[int] = set()
    for node in columns:
        if node not in done:
            part = _walk(node, before, after)
            done.update(part)
            for nodes in _best(part, columns, before, after):
                for each in nodes:
                    order[columns[each]].append(each)
    return order


def _walk(start: int, before: _Neighbours, after: _Neighbours) -> list[int]:
    """A part's nodes, depth first, which keeps each branch of a tree together."""
    seen: dict[int, None] = {}
    waiting = [start]
    while waiting:
        if (node := waiting.pop()) not in seen:
            seen[node] = None
            waiting += (after[node] + before[node])[::-1]
    return list(seen)


def _best(
    part: list[int], columns: Mapping[int, int], before: _Neighbours, after: _Neighbours
) -> list[list[int]]:
    starts = max(1, min(_MOST_STARTS, _MOST_WORK // len(part)))
    best, fewest = [], None
    for start in part[:: -(-len(part) // starts)]:
        found: dict[int, list[int]] = {}
        for node in _walk(start, before, after):
            found.setdefault(columns[node], []).append(node)
        order = [found[column] for column in sorted(found)]
        for crossings in _sweeps(order, before, after):
            if not crossings:
                return order
            if fewest is None or crossings < fewest:
                best, fewest = [nodes.copy() for nodes in order], crossings
    return best


def _sweeps(order: list[list[int]], before: _Neighbours, after: _Neighbours) -> Iterator[int]:
    """Changes the order, to and fro, and gives its crossings at first and after each sweep."""
    at = {node: k for nodes in order for k, node in enumerate(nodes)}
    yield _crossings(order, after, at)
    for sweep in range(_SWEEPS):
        way, fixed = (-1, after) if sweep % 2 else (1, before)
        for nodes in order[::way]:
            # Each goes to the mean of its neighbours. One with none on that side stays.
            mean = {n: sum(at[k] for k in fixed[n]) / len(fixed[n]) for n in nodes if fixed[n]}
            moved = iter(sorted(mean, key=mean.__getitem__))
            nodes[:] = [next(moved) if node in mean else node for node in nodes]
            at.update((node, k) for k, node in enumerate(nodes))
        for nodes in order[::-way] + order[::way]:
            _swap(nodes, (before, after), at)
        yield _crossings(order, after, at)


def _swap(nodes: list[int], sides: tuple[_Neighbours, _Neighbours], at: dict[int, int]) -> None:
    """Move each node of a column up to where its steps cross the fewest, on both sides."""
    for k, node in enumerate(nodes):
        gain, most, place = 0, 0, k
        for other in range(k - 1, -1, -1):
            for side in sides:
                for a in side[nodes[other]]:
                    for b in side[node]:
                        gain += (at[a] > at[b]) - (at[a] < at[b])
            if gain > most:
                most, place = gain, other
            elif gain < -_HOPELESS:
                break
        nodes.insert(place, nodes.pop(k))
    at.update((node, k) for k, node in enumerate(nodes))


def _crossings(order: list[list[int]], after: _Neighbours, at: dict[int, int]) -> int:
    total = 0
    for nodes in order:
        ends: list[int] = []
        for end in (end for node in nodes for end in sorted(at[k] for k in after[node])):
            total += len(ends) - bisect(ends, end)
            insort(ends, end)
    return total
