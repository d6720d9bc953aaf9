"""Incidents as users get them."""

from dataclasses import asdict, dataclass, field
from typing import Any, Literal

from streamgc.stats.arrays import Saved
from streamgc.words import told_apart

FaultKind = Literal["level", "noise", "stuck", "link", "silent"]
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
    """A channel that departs from what is normal for it, given its own past and its parents.

    Attributes:
        kind: its `level` shifted, its `noise` changed, it is `stuck`, its `link` broke or changed,
            or it fell `silent`.
        score: its own evidence, where 1 is just enough for an alarm.
        source: the other end of that link.
        change: for a level, "rose" or "fell"; for a link, "broke" or "changed"; for noise, "rose",
            "fell" or "strays".
        measured, expected: in the channel's own units: its level; for noise, the usual size of its
            errors. A counter's are its increase from one report to the next.

    Examples:
        >>> print(Suspect("flow", "link", 2.3, source="valve", change="broke"))
        flow stopped following valve
        >>> print(Suspect("cpu", "level", 40, change="rose", measured=98.2, expected=1.23))
        cpu rose to 98; about 1.2 was expected
    """

    channel: str
    kind: FaultKind
    score: float
    source: str | None = None
    change: str | None = None
    trace: Trace = field(default=Trace(), repr=False, compare=False)
    measured: float | None = None
    expected: float | None = None

    def __str__(self) -> str:
        name, measured, expected = self.channel, self.measured, self.expected
        if self.kind == "silent":
            return f"{name} stopped reporting"
        if self.kind == "link":
            how = "stopped following" if self.change == "broke" else "changed its response to"
            return f"{name} {how} {self.source}"
        if measured is None or expected is None:
            return f"{name} {self.summary}"
        now, usual = told_apart(measured, expected)
        if self.kind == "stuck":
            return f"{name} got stuck at {measured:.6g}"
        if self.kind == "level":
            return f"{name} {self.change or 'moved'} to {now}; about {usual} was expected"
        if self.change == "strays":
            return f"{name} {self.summary}, such as {now} where about {usual} was expected"
        return f"{name} {self.summary}: it varies by {now}, where about {usual} is usual"

    @property
    def summary(self) -> str:
        """What it did, without the figures, which change as the fault goes on."""
        if self.kind == "level":
            return f"{self.change or 'moved'} unexpectedly"
        if self.kind == "noise":
            words = {"fell": "went quiet", "strays": "keeps giving stray readings"}
            return words.get(self.change or "", "became noisy")
        return "got stuck" if self.kind == "stuck" else str(self).removeprefix(f"{self.channel} ")

    @property
    def may_be_passed_on(self) -> bool:
        """Whether a parent could have made it do this. None makes a sensor stick or fall silent."""
        return self.kind in ("level", "link") or (self.kind == "noise" and self.change == "rose")

    def to_dict(self) -> dict[str, Any]:
        source = {} if self.source is None else {"source": self.source}
        named = {"channel": self.channel, "kind": self.kind, **source, "score": self.score}
        return named | {"measured": self.measured, "expected": self.expected, "text": str(self)}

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
