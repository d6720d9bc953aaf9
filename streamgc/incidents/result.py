"""Incidents as users get them."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from streamgc.stats.arrays import Saved

FaultKind = Literal["level", "noise", "stuck", "link"]
Ending = Literal["recovered", "accepted"]


@dataclass(frozen=True, slots=True)
class Trace:
    """A channel around an onset, at samples `first`, `first + step`, ... NaN is no report."""

    first: int = 0
    step: int = 1
    measured: tuple[float, ...] = ()
    predicted: tuple[float, ...] = ()


@dataclass(frozen=True, slots=True)
class Suspect:
    """A channel that departs from what its own past and its parents predict.

    Attributes:
        kind: its `level` shifted, its `noise` grew, it is `stuck`, or its `link` broke or changed.
        score: the evidence, where 1 is just enough for an alarm.
        source: the other end of that link.
        change: for a level, "rose" or "fell"; for a link, "broke" or "changed".

    Examples:
        >>> print(Suspect("flow", "link", 2.3, source="valve", change="broke"))
        flow stopped following valve
    """

    channel: str
    kind: FaultKind
    score: float
    source: str | None = None
    change: str | None = None
    trace: Trace = field(default=Trace(), repr=False, compare=False)

    def __str__(self) -> str:
        if self.kind == "link":
            how = "stopped following" if self.change == "broke" else "changed its response to"
            return f"{self.channel} {how} {self.source}"
        if self.kind == "level":
            return f"{self.channel} {self.change or 'moved'} unexpectedly"
        return f"{self.channel} {'got stuck' if self.kind == 'stuck' else 'became noisy'}"

    def to_dict(self) -> dict[str, Any]:
        source = {} if self.source is None else {"source": self.source}
        named = {"channel": self.channel, "kind": self.kind, **source}
        return named | {"score": self.score, "text": str(self)}

    @classmethod
    def restored(cls, saved: Saved) -> "Suspect":
        series = {key: tuple(saved["trace"][key]) for key in ("measured", "predicted")}
        return cls(**{**saved, "trace": Trace(**saved["trace"] | series)})


@dataclass(frozen=True, slots=True)
class Incident:
    """One fault, from its onset until things are normal again.

    Attributes:
        number: counts a stream's incidents from 1.
        onset, opened, closed: the samples at which it seems to have begun, was raised, and ended.
        suspects: from the likeliest origin.
        outcome: once it is closed: things `recovered`, or the change was `accepted` as normal.

    Examples:
        >>> incident = Incident(1, onset=2001, opened=2040, suspects=(Suspect("flow", "stuck", 1),))
        >>> incident.is_open, str(incident.suspects[0])
        (True, 'flow got stuck')
    """

    number: int
    onset: int
    opened: int
    suspects: tuple[Suspect, ...]
    onset_time: float | None = None
    closed: int | None = None
    closed_time: float | None = None
    outcome: Ending | None = None

    @property
    def is_open(self) -> bool:
        return self.closed is None

    def get_state(self) -> Saved:
        return asdict(self)

    @classmethod
    def restored(cls, saved: Saved) -> "Incident":
        return cls(**{**saved, "suspects": tuple(map(Suspect.restored, saved["suspects"]))})
