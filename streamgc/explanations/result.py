"""An explanation as users get it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

from streamgc.errors import listed
from streamgc.incidents.result import Suspect
from streamgc.links.result import Map
from streamgc.stats.diagnostic import Diagnostic

TOLD_SUSPECTS, TOLD_PATHS = 3, 4
LEAST_TOLD_SHARE = 0.05


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Explanation:
    """Where something began, judged on samples `sample` to `until` against those before.

    Attributes:
        time, until_time: the data's own time at those samples, if it has one.
        understood: the same in words.
        suspects: the channels, from the likeliest origin. One stands out if its `score` is 1 or
            more. With a `target`, only it and those upstream, by their shares.
        followers: those that stand out, but only did what their parents made them do.
        paths: along the map, from the likeliest origin to each channel that moved.
        shares: each suspect's share of the target's change. The target's is its own share.
        map: that of the samples before.

    Examples:
        >>> import numpy as np, streamgc
        >>> x = np.random.default_rng(0).standard_normal((1000, 2))
        >>> x[900:, 0] += 20
        >>> x[1:, 1] += x[:-1, 0]
        >>> found = streamgc.explain(x, at=900, channels=["disk", "latency"])
        >>> found.origin.channel, found.paths
        ('disk', (('disk', 'latency'),))
    """

    sample: int
    until: int
    time: float | None
    until_time: float | None
    understood: str
    suspects: tuple[Suspect, ...]
    map: Map
    followers: tuple[str, ...] = ()
    paths: tuple[tuple[str, ...], ...] = ()
    target: str | None = None
    shares: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def stands_out(self) -> bool:
        """Whether anything does; or with a target, whether that does."""
        return any(s.score >= 1 and self.target in (None, s.channel) for s in self.suspects)

    @property
    def origin(self) -> Suspect | None:
        """The likeliest, unless nothing stands out."""
        return self.suspects[0] if self.stands_out else None

    @property
    def told(self) -> list[Suspect]:
        """The suspects that are worth a sentence."""
        if not self.stands_out:
            return []
        if self.target is not None:
            return [s for s in self.suspects if self.shares.get(s.channel, 0) >= LEAST_TOLD_SHARE]
        others = [s for s in self.suspects[1:] if s.score >= 1 and s.channel not in self.followers]
        return [self.suspects[0], *others][:TOLD_SUSPECTS]

    @property
    def headline(self) -> str:
        if not self.stands_out:
            return f"{self.target} did nothing unusual." if self.target else "Nothing stands out."
        if self.target is None:
            return f"It most likely began in {self.suspects[0].channel}."
        return f"{next(s for s in self.suspects if s.channel == self.target)}."

    def sentences(self) -> list[str]:
        """What follows the headline."""
        if not self.stands_out:
            return ["Nothing did more than it had done before. Try another moment, or a later end."]
        lines = [self._sentence(place, suspect) for place, suspect in enumerate(self.told, 1)]
        if self.target is not None and all(s.channel != self.target for s in self.told):
            lines.append(f"{max(self.shares[self.target], 0):.0%} is {self.target}'s own")
        lines += [f"Path: {' -> '.join(path)}" for path in self.paths[:TOLD_PATHS]]
        named = {s.channel for s in self.told}.union(*self.paths[:TOLD_PATHS])
        rest = [s.channel for s in self.suspects if s.score >= 1 and s.channel not in named]
        return lines + ([f"Also moved: {listed(rest)}"] if rest and self.target is None else [])

    def _sentence(self, place: int, suspect: Suspect) -> str:
        if self.target is None:
            return f"{place}. {suspect} (score {suspect.score:,.1f})"
        share = f"{self.shares[suspect.channel]:.0%}"
        if suspect.channel == self.target:
            return f"{share} is {self.target}'s own"
        return f"{share} comes from {suspect.channel}: {suspect}"

    def __repr__(self) -> str:
        return "\n".join([self.understood, self.headline, *(f"  {s}" for s in self.sentences())])

    def to_dict(self) -> dict[str, Any]:
        def entry(suspect: Suspect) -> dict[str, Any]:
            share = {"share": self.shares.get(suspect.channel, 0.0)} if self.target else {}
            return suspect.to_dict() | share

        keys = ("sample", "time", "until", "until_time", "understood", "stands_out", "target")
        return {
            "type": "explanation",
            **{key: getattr(self, key) for key in keys},
            "text": "\n".join([self.headline, *self.sentences()]),
            "own_share": self.shares.get(self.target or ""),
            "suspects": [entry(suspect) for suspect in self.suspects],
            "followers": list(self.followers),
            "paths": [list(path) for path in self.paths],
            "warnings": [asdict(warning) for warning in self.warnings],
        }
