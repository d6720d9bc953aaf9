"""The result of one fit of a window method."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.diagnostic import Diagnostic


@dataclass(frozen=True, slots=True)
class Link:
    """One significant ordered pair. `p_value` is NaN for a method that has none."""

    source: str
    target: str
    strength: float
    p_value: float
    lags: tuple[int, ...]
    mixing_suspect: bool | None = None


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """Which channel drives which. Every matrix is indexed `[source, target]`.

    Attributes:
        strength: (K, K) the causality index; 0 on the diagonal and for untestable pairs.
        p_value: (K, K); 1 where no term was selected, NaN for a method without p-values.
        significant: (K, K) the verdict at level `alpha` for the whole network.
        selected: (K, K, order) whether the source's lag `index + 1` is in the target's model.
        coefficients: (K, K, order) the fitted linear model in the data's units, if there is one.
        untestable: the reason for each `(source, target)` that could not be tested.
        notes: what the method itself has to say about this fit.
        bands: spectral measures, as `bands[measure][band]` of shape (K, K), where asked for.
        mixing_suspect: (K, K) links that fail the time-reversal check, where asked for.
    """

    channels: tuple[str, ...]
    method: str
    order: int
    alpha: float
    samples: int
    strength: Floats
    p_value: Floats
    significant: Bools
    selected: Bools
    coefficients: Floats | None = None
    untestable: Mapping[tuple[int, int], str] = field(default_factory=dict)
    notes: tuple[Diagnostic, ...] = ()
    bands: Mapping[str, Mapping[str, Floats]] = field(default_factory=dict)
    mixing_suspect: Bools | None = None

    @property
    def out_strength(self) -> Floats:
        """(K,) each channel's mean index over its targets: s_i."""
        return np.asarray(self.strength.sum(axis=1) / (len(self.channels) - 1))

    @property
    def network_strength(self) -> float:
        """The mean index over all ordered pairs: S."""
        return float(self.out_strength.mean())

    def lags(self, source: int, target: int) -> tuple[int, ...]:
        """The source's lags in the target's model."""
        return tuple((np.flatnonzero(self.selected[source, target]) + 1).tolist())

    @property
    def links(self) -> list[Link]:
        """The significant pairs, strongest first."""
        suspect = self.mixing_suspect
        links = [
            Link(
                self.channels[i],
                self.channels[j],
                float(self.strength[i, j]),
                float(self.p_value[i, j]),
                self.lags(i, j),
                None if suspect is None else bool(suspect[i, j]),
            )
            for i, j in np.argwhere(self.significant).tolist()
        ]
        return sorted(links, key=lambda link: -link.strength)
