"""How each channel is read and predicted. All is in the channels' own units, and by their names,
so that one channel's model outlasts a refit of the others."""

from dataclasses import asdict, dataclass, field
from typing import NamedTuple

from streamgc.channels.kinds import Nature
from streamgc.channels.reports import mode_of
from streamgc.stats.arrays import Saved


class Weighted(NamedTuple):
    """`weight` times a channel's mean over lags `near` to `far`, less `centre`.

    That may be cut off below 0 (`hinge`), or multiplied by `other` at one lag, less its centre.
    """

    weight: float
    channel: str
    near: int
    far: int
    centre: float
    hinge: bool = False
    other: str | None = None
    other_lag: int = 0
    other_centre: float = 0.0


@dataclass(frozen=True)
class Predictor:
    """A constant and some terms.

    Attributes:
        deviation, large: of its errors: that of their bulk, and a size that they seldom reach.
        sources: the mean and deviation of what each other channel contributes.
        links: the sources that the map shows, or showed.
    """

    constant: float
    deviation: float
    large: float
    terms: tuple[Weighted, ...] = ()
    sources: dict[str, tuple[float, float]] = field(default_factory=dict)
    links: tuple[str, ...] = ()

    @property
    def channels(self) -> set[str]:
        return {name for term in self.terms for name in (term.channel, term.other) if name}


@dataclass(frozen=True)
class ChannelModel:
    """What is normal for one channel.

    Attributes:
        level, scale: its mean and deviation.
        step: the least by which it has changed.
        stray: the step beyond which a report may be a stray.
        predictors: the first is from the past alone, and may have no terms. A second has other
            channels in the same row too.
        arrows: the channels that the map is sure to drive it within one row.
    """

    nature: Nature
    level: float
    scale: float
    step: float
    stray: float
    predictors: tuple[Predictor, ...]
    arrows: tuple[str, ...] = ()

    @property
    def reading(self) -> str:
        """What its values mean. Nothing that was learnt of them outlasts a change of this."""
        nature = self.nature
        side = round(8 * nature.centre / nature.turn) if nature.centre else 0
        mode = mode_of(nature)
        return f"{mode}/{side}/{nature.interval if mode else 1}"

    def get_state(self) -> Saved:
        return asdict(self)

    @classmethod
    def restored(cls, saved: Saved) -> "ChannelModel":
        def predictor(own: Saved) -> Predictor:
            terms = tuple(Weighted(*term) for term in own["terms"])
            sources = {name: tuple(pair) for name, pair in own["sources"].items()}
            return Predictor(
                **{**own, "terms": terms, "sources": sources, "links": tuple(own["links"])}
            )

        predictors = tuple(map(predictor, saved["predictors"]))
        rebuilt = {"nature": Nature(**saved["nature"]), "arrows": tuple(saved["arrows"])}
        return cls(**{**saved, **rebuilt, "predictors": predictors})
