"""What the user knows about the links beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamgc.channels.wildcards import any_matches, matches
from streamgc.errors import InputError, listed
from streamgc.stats.arrays import Bools


def parse_forbidden(text: str) -> tuple[str, str]:
    """The two patterns of `a->b`."""
    source, arrow, target = (part.strip() for part in text.partition("->"))
    if not (source and arrow and target):
        raise InputError(f"'{text}' is not SOURCE->TARGET, such as 'room->heater' or '*->weather*'")
    return source, target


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
        return any_matches(self.targets or ["*"], names) & ~any_matches(self.inputs, names)

    def possible(self, names: Sequence[str]) -> Bools:
        """(K, K) `[source, target]`: the links that may exist, whether or not they are wanted."""
        possible = ~np.eye(len(names), dtype=bool) & ~any_matches(self.inputs, names)
        for source, target in map(parse_forbidden, self.forbid):
            possible &= ~np.outer(matches(source, names), matches(target, names))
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
                if not matches(pattern, names).any():
                    return (
                        f"'{pattern}' in {option} matches no channel. Use a whole name, or * for "
                        f"any text. The channels are {listed(names, 20)}."
                    )
        return None
