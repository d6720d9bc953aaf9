"""What the user says about how channels are to be read, in place of a guess."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from streamgc.arguments import check_flag
from streamgc.channels.kinds import Kind
from streamgc.channels.wildcards import matches
from streamgc.errors import InputError, listed

STATED_KINDS = ("signal", "switch", "counter", "angle")
Kinds = str | Sequence[str] | Mapping[str, str] | None
"""`"heater=signal,*/energy=counter"`, a list of such entries, or a mapping of the same."""


@dataclass(frozen=True)
class Stated:
    """`kinds` pairs a pattern of names with a kind. A whole name wins, and then the last match."""

    kinds: tuple[tuple[str, Kind], ...] = ()
    keep_strays: bool = False

    @classmethod
    def of(cls, kind: Kinds = None, keep_strays: bool = False) -> "Stated":
        """From the options of these names."""
        return cls(_parsed(kind), check_flag("keep_strays", keep_strays))

    def kinds_of(self, names: Sequence[str]) -> list[Kind | None]:
        """Each channel's kind, or None where it is to be guessed."""
        found: dict[str, Kind] = {}
        for pattern, kind in self.kinds:
            found |= {names[k]: kind for k in np.flatnonzero(matches(pattern, names)).tolist()}
        found |= dict(self.kinds)
        return [found.get(name) for name in names]

    def unmatched(self, names: Sequence[str]) -> str | None:
        """A message on the first pattern that fits no channel, if there is one."""
        for pattern, _ in self.kinds:
            if not matches(pattern, names).any():
                return (
                    f"'{pattern}' in kind matches no channel. Use a whole name, or * for any "
                    f"text. The channels are {listed(names, 20)}."
                )
        return None


NOTHING_STATED = Stated()


def _parsed(given: Any) -> tuple[tuple[str, Kind], ...]:
    if isinstance(given, str):
        given = [part for part in given.split(",") if part.strip()]
    elif isinstance(given, Mapping):
        given = [f"{name}={kind}" for name, kind in given.items()]
    elif not isinstance(given, list | tuple | None):
        given = [given]
    return tuple(_entry(str(text)) for text in given or ())


def _entry(text: str) -> tuple[str, Kind]:
    pattern, _, kind = (part.strip() for part in text.rpartition("="))
    if not pattern:
        raise InputError(
            f"'{text}' is not CHANNEL=KIND, such as 'heater=signal' or '*/energy=counter'"
        )
    if kind.lower() not in STATED_KINDS:
        raise InputError(f"'{kind}' is no kind for {pattern}; use one of {', '.join(STATED_KINDS)}")
    return pattern, cast(Kind, kind.lower())
