"""Ways to group many channels by the parts of their names."""

import re
from collections.abc import Sequence

MOST_WAYS = 4
MOST_GROUPS = 64
_DEEPEST = 6
_REST = "others"

DrawnGroups = dict[str, list[int]]


def _parts(name: str) -> list[str]:
    """`plant/pump.speed` has three parts; a name with no separator splits around its numbers."""
    parts = re.findall(r"[^\s/._:,={}\"-]+", name)
    return parts if len(parts) > 1 else re.findall(r"\d+|\D+", name)


def groupings(names: Sequence[str]) -> list[DrawnGroups]:
    """By the first part, the second, ..., and the last; those that make a few real groups."""
    split, ways = [_parts(name) for name in names], list[DrawnGroups]()
    for cut in [*(slice(at, at + 1) for at in range(_DEEPEST)), slice(-1, None)]:
        groups: DrawnGroups = {}
        for channel, parts in enumerate(split):
            groups.setdefault("".join(parts[cut]) or _REST, []).append(channel)
        useful = 2 <= len(groups) <= min(MOST_GROUPS, len(names) / 2)
        named = len(groups.get(_REST, ())) <= len(names) / 2
        if useful and named and all([*way.values()] != [*groups.values()] for way in ways):
            ways.append(groups)
    return ways[:MOST_WAYS]
