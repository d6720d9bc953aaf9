"""An operator's answers to a running stream: mutes, and "that was normal"."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass

from streamgc.ingest.selection import places_named
from streamgc.stats.arrays import Saved


@dataclass(frozen=True, slots=True)
class Mute:
    """The channels of a name or pattern open no incident, and are not learnt from.

    `since` and `until` are epoch seconds on the daemon's clock.
    """

    channels: str
    since: float
    until: float


def muted_among(names: Sequence[str], patterns: Iterable[str]) -> list[str]:
    return [names[place] for place in sorted(places_named(patterns, names))]


@dataclass(frozen=True, slots=True)
class ControlRequest:
    """What is asked. A mute replaces any other of the same pattern."""

    mute: tuple[Mute, ...] = ()
    unmute: tuple[str, ...] = ()
    accept: int | None = None


@dataclass(frozen=True, slots=True)
class Control:
    """What a pipeline is told between two samples. It reads no clock, so a mute ends by another.

    Attributes:
        mutes: all that are in force from here on.
        accept: the number of an incident that was normal.
        count: the next incident's number is above this.
    """

    mutes: tuple[Mute, ...] = ()
    accept: int | None = None
    count: int = 0

    def get_state(self) -> Saved:
        return asdict(self)

    @classmethod
    def restored(cls, saved: Saved) -> "Control":
        return cls(**{**saved, "mutes": tuple(Mute(**mute) for mute in saved["mutes"])})
