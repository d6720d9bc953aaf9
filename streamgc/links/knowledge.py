"""What the user knows about the links beforehand."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from streamgc.errors import InputError, listed
from streamgc.stats.arrays import Bools


def parse_forbidden(text: str) -> tuple[str, str]:
    """The two patterns of `a->b`."""
    source, arrow, target = (part.strip() for part in text.partition("->"))
    if not (source and arrow and target):
        raise InputError(f"'{text}' is not SOURCE->TARGET, such as 'room->heater' or '*->weather*'")
    return source, target


def _matches(pattern: str, names: Sequence[str]) -> Bools:
    """Only * and ? are wildcards, since names often hold a unit in square brackets."""
    parts = [re.escape(part).replace(r"\?", ".") for part in pattern.split("*")]
    # Each part takes its first match and keeps it, so no pattern can take exponential time.
    middle = "".join(f"(?>.*?{part})" for part in parts[1:-1])
    rule = re.compile(parts[0] + (f"{middle}.*{parts[-1]}" if len(parts) > 1 else ""), re.S)
    return np.array([rule.fullmatch(name) is not None for name in names], dtype=bool)


def _any_matches(patterns: Iterable[str], names: Sequence[str]) -> Bools:
    found = np.zeros(len(names), dtype=bool)
    for pattern in patterns:
        found |= _matches(pattern, names)
    return found


@dataclass(frozen=True)
class Knowledge:
    """Patterns of channel names.

    Attributes:
        targets: only these are explained; all, if there is none.
        inputs: nothing drives these.
        forbid: links that cannot be, each as `source->target`.
    """

    targets: tuple[str, ...] = ()
    inputs: tuple[str, ...] = ()
    forbid: tuple[str, ...] = ()

    def explained(self, names: Sequence[str]) -> Bools:
        """(K,) the channels that are to be explained."""
        return _any_matches(self.targets or ["*"], names) & ~_any_matches(self.inputs, names)

    def possible(self, names: Sequence[str]) -> Bools:
        """(K, K) `[source, target]`: the links that may exist, whether or not they are wanted."""
        possible = ~np.eye(len(names), dtype=bool) & ~_any_matches(self.inputs, names)
        for source, target in map(parse_forbidden, self.forbid):
            possible &= ~np.outer(_matches(source, names), _matches(target, names))
        return possible

    def unmatched(self, names: Sequence[str]) -> str | None:
        """A message on the first pattern that fits no channel, if there is one."""
        ends = [end for text in self.forbid for end in parse_forbidden(text)]
        for option, patterns in {
            "targets": self.targets,
            "inputs": self.inputs,
            "forbid": ends,
        }.items():
            for pattern in patterns:
                if not _matches(pattern, names).any():
                    return (
                        f"'{pattern}' in {option} matches no channel. Use a whole name, or * for "
                        f"any text. The channels are {listed(names, 20)}."
                    )
        return None
