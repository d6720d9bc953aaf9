"""The map as users get it."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from importlib import import_module
from typing import Any, Literal, Self

import numpy as np

from streamgc.links.constants import AGAINST_SIGN, ENOUGH_DATA, MOST_STRENGTH, SURE
from streamgc.stats.arrays import Saved
from streamgc.stats.diagnostic import Diagnostic
from streamgc.words import counted, duration


def _unpickle(self: Any, state: list[Any]) -> None:
    """A pickle of an earlier release lacks the later fields."""
    for k, own in enumerate(fields(self)):
        object.__setattr__(self, own.name, state[k] if k < len(state) else own.default)


@dataclass(frozen=True, slots=True)
class DirectLink:
    """The source's past helps to predict the target, whatever else is known.

    Attributes:
        strength: ln(SSE without the source / SSE with it), at the time scale that suits the target.
        sign: 1 if a rise in the source is followed by a rise in the target, else -1.
        lag, delay: the main delay, in samples and in seconds. `delay` is None without a rate.
        response: the target's response at lags 1, 2, ... to a pulse in the source, both measured
            in their own standard deviations.
        shape: `nonlinear` if the effect bends, or depends on a second cause: its `partner`.
        curve: of a nonlinear link, some values of the source, and then what each adds to a report
            of the target. With a partner there are two such rows, for when it is low and high.

    Examples:
        >>> print(DirectLink("heater", "room", strength=0.22, sign=1, lag=15, delay=900.0))
        heater raises room after 15 min
    """

    source: str
    target: str
    strength: float
    sign: int
    lag: int
    delay: float | None
    response: tuple[float, ...] = field(default=(), repr=False, compare=False)
    shape: Literal["linear", "nonlinear"] = "linear"
    partner: str | None = None
    curve: tuple[tuple[float, ...], ...] = field(default=(), repr=False, compare=False)

    __setstate__ = _unpickle

    def __str__(self) -> str:
        return self.in_words(self.source, self.target)

    def in_words(self, source: str, target: str) -> str:
        """As an engineer would say it, with these names."""
        how = ", along a curve" * (self.shape == "nonlinear")
        how = f", depending on {self.partner}" if self.partner else how
        return f"{source} {self._verb}s {target} after {self._after}{how}"

    @property
    def label(self) -> str:
        """For its arrow."""
        sign = "+" if self.sign > 0 else "\N{MINUS SIGN}"
        return f"{sign * self._monotone}{'~' * (self.shape == 'nonlinear')} {self._after}"

    @property
    def _after(self) -> str:
        return counted(self.lag, "sample") if self.delay is None else duration(self.delay)

    @property
    def _verb(self) -> str:
        return "drive" if not self._monotone else "raise" if self.sign > 0 else "lower"

    @property
    def _monotone(self) -> bool:
        """Whether the effect keeps to its `sign`, as a U or a pure product does not."""
        moves = self.sign * np.diff(np.array(self.curve[1:] or [(0, 0)]))
        return bool(-moves[moves < 0].sum() <= AGAINST_SIGN * np.abs(moves).sum())

    def to_dict(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.compare}

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        curve = tuple(map(tuple, saved.get("curve", ())))
        return cls(**{**saved, "response": tuple(saved["response"]), "curve": curve})


@dataclass(frozen=True, slots=True)
class PossibleLink(DirectLink):
    """A link that is not shown as found. `reason` says why not, and what would settle it.

    Examples:
        >>> link = DirectLink("heater", "room", strength=0.22, sign=1, lag=15, delay=900.0)
        >>> print(PossibleLink.of(link, "it changed only twice"))
        heater may raise room; it changed only twice
    """

    reason: str = ""

    __setstate__ = _unpickle

    def in_words(self, source: str, target: str) -> str:
        return f"{source} may {self._verb} {target}; {self.reason}"

    @classmethod
    def of(cls, link: DirectLink, reason: str) -> Self:
        return cls(**{f.name: getattr(link, f.name) for f in fields(DirectLink)}, reason=reason)


@dataclass(frozen=True, slots=True)
class SameSample:
    """Two channels that move together within one sample, in the order that the evidence leans.

    Attributes:
        correlation: the partial correlation of what the map leaves unexplained in each.
        confidence: how sure it is that `source` is the cause, from 0.5 (not at all) to 1.

    Examples:
        >>> print(SameSample("upstream", "downstream", correlation=0.6))
        upstream and downstream move together
        >>> print(SameSample("upstream", "downstream", correlation=0.6, confidence=0.99))
        upstream raises downstream within one sample
    """

    source: str
    target: str
    correlation: float
    confidence: float = 0.5

    __setstate__ = _unpickle

    @property
    def directed(self) -> bool:
        """Whether the direction is sure enough to be drawn as an arrow."""
        return self.confidence >= SURE

    def __str__(self) -> str:
        return self.in_words(self.source, self.target)

    def in_words(self, source: str, target: str) -> str:
        rises = self.correlation > 0
        if self.directed:
            return f"{source} {'raises' if rises else 'lowers'} {target} within one sample"
        return f"{source} and {target} move {'together' if rises else 'oppositely'}"

    def to_dict(self) -> dict[str, Any]:
        return asdict(self) | {"directed": self.directed}


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Map:
    """The direct links among some channels.

    Attributes:
        links, same_sample: strongest first. No pair is in both.
        possible: links with too little evidence to be shown as found, or that mixing could explain.
        faintest: about the strength from which a link would have been found.
        prepared: what was done to each channel, in words.
        left_out: the channels that could not be used; `prepared` says why.
        samples: how many had come when the map was fitted.
        excerpt: (rows, K), the last of those samples, for drawing.
        warnings: what was assumed or left out in reading the data.

    Examples:
        >>> import streamgc
        >>> run = streamgc.simulate("sequential", 3000)
        >>> found = streamgc.find_links(run.data, channels=run.channels)
        >>> [(link.source, link.target) for link in found.links], found.prepared["v"]
        ([('v', 'u')], 'used as it is')
    """

    channels: tuple[str, ...]
    links: list[DirectLink] = field(default_factory=list)
    same_sample: list[SameSample] = field(default_factory=list)
    possible: list[PossibleLink] = field(default_factory=list)
    faintest: float | None = None
    prepared: Mapping[str, str] = field(default_factory=dict)
    left_out: tuple[str, ...] = ()
    rate: float | None = None
    samples: int = 0
    excerpt: np.ndarray = field(default_factory=lambda: np.empty((0, 0), np.float32))
    warnings: tuple[Diagnostic, ...] = ()

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"possible": []} | state)

    @property
    def headline(self) -> str:
        count = len(self.links)
        return (
            f"{count or 'No'} direct link{'s' * (count != 1)} among {len(self.channels)} channels"
        )

    @property
    def sufficiency(self) -> str:
        """In words, whether there was enough data to find a link."""
        if self.faintest is None:
            return ""
        if self.faintest >= MOST_STRENGTH:
            return "There was too little data, or too little change in it, to find one."
        if self.faintest <= ENOUGH_DATA:
            return f"There was enough data to find one of strength {self.faintest:.2g} or more."
        return f"There was too little data to find one weaker than {self.faintest:.2g}."

    def __repr__(self) -> str:
        lines = [f"  {link} (strength {link.strength:.2g})" for link in self.links]
        lines += [f"  {pair} (correlation {pair.correlation:.2f})" for pair in self.same_sample]
        lines += [f"  {link}" for link in self.possible]
        if not lines and self.sufficiency:
            return f"{self.headline}. {self.sufficiency}"
        return "\n".join([self.headline, *lines])

    def _repr_svg_(self) -> str:
        # Notebooks ask the map itself, but drawing lies in a layer above it.
        return str(import_module("streamgc.export.drawing.svg").map_svg(self))

    def to_dict(self) -> dict[str, Any]:
        return {
            "type": "map",
            "samples": self.samples,
            "rate": self.rate,
            "channels": list(self.channels),
            "links": [link.to_dict() for link in self.links],
            "same_sample": [pair.to_dict() for pair in self.same_sample],
            "possible": [link.to_dict() for link in self.possible],
            "faintest": self.faintest,
            "prepared": dict(self.prepared),
            "warnings": [asdict(warning) for warning in self.warnings],
        }

    def get_state(self) -> Saved:
        return {key: value for key, value in asdict(self).items() if key != "warnings"}

    @classmethod
    def restored(cls, saved: Saved) -> "Map":
        rebuilt = {
            "channels": tuple(saved["channels"]),
            "left_out": tuple(saved["left_out"]),
            "links": [DirectLink.restored(link) for link in saved["links"]],
            "same_sample": [SameSample(**pair) for pair in saved["same_sample"]],
            "possible": [PossibleLink.restored(link) for link in saved.get("possible", ())],
        }
        return cls(**{**saved, **rebuilt})
