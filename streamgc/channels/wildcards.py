"""Patterns of names, as filters, annotations and the map's options take them."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from streamgc.stats.arrays import Bools


def matches(pattern: str, names: Sequence[str]) -> Bools:
    """Only * and ? are wildcards, since names often hold a unit in square brackets."""
    parts = [re.escape(part).replace(r"\?", ".") for part in pattern.split("*")]
    # Each part takes its first match and keeps it, so no pattern can take exponential time.
    middle = "".join(f"(?>.*?{part})" for part in parts[1:-1])
    rule = re.compile(parts[0] + (f"{middle}.*{parts[-1]}" if len(parts) > 1 else ""), re.S)
    return np.array([rule.fullmatch(name) is not None for name in names], dtype=bool)


def any_matches(patterns: Iterable[str], names: Sequence[str]) -> Bools:
    found = np.zeros(len(names), dtype=bool)
    for pattern in patterns:
        found |= matches(pattern, names)
    return found
