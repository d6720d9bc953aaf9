"""The result of one fit of a window method."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from streamgc.errors import import_extra
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.diagnostic import Diagnostic, with_notes

if TYPE_CHECKING:
    from streamgc.stats.spectral import Spectra

LINKS_PRINTED = 20


@dataclass(frozen=True, slots=True)
class Link:
    """One significant ordered pair. `p_value` is NaN for a method that has none.

    Examples:
        >>> import numpy as np
        >>> from streamgc import analyze
        >>> x = np.random.default_rng(0).standard_normal((1000, 2))
        >>> x[2:, 1] += 0.8 * x[:-2, 0]  # The valve moves the flow two samples later.
        >>> (link,) = analyze(x, channels=["valve", "flow"]).links
        >>> link.source, link.target, link.lags, link.p_value < 0.001
        ('valve', 'flow', (2,), True)
    """

    source: str
    target: str
    strength: float
    p_value: float
    lags: tuple[int, ...]
    mixing_suspect: bool | None = None


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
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
        spectrum: the same measures by frequency, where bands or a spectrum were asked for.
        groups: where `channels` are groups, the channels of each.
        mixing_suspect: (K, K) links that fail the time-reversal check, where asked for.
        ranking: the method's own `score`, if it has one.
        examine: finds the warnings about the data, when `warnings` is first read.

    Examples:
        >>> import numpy as np
        >>> from streamgc import analyze
        >>> x = np.random.default_rng(0).standard_normal((1000, 2))
        >>> x[2:, 1] += 0.8 * x[:-2, 0]  # The valve moves the flow two samples later.
        >>> network = analyze(x, channels=["valve", "flow"])
        >>> network
        <Network: 1 link among 2 channels (mbts-refined, order 5, alpha 0.05, 1000 samples)>
        >>> network.significant.tolist()
        [[False, True], [False, False]]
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
    spectrum: "Spectra | None" = None
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    mixing_suspect: Bools | None = None
    ranking: Floats | None = None
    examine: Callable[[], tuple[Diagnostic, ...]] | None = None

    @property
    def score(self) -> Floats:
        """(K, K) a ranking of all pairs, likeliest link highest, as a ROC curve needs."""
        return self.strength if self.ranking is None else self.ranking

    @property
    def largest_lag(self) -> Ints:
        """(K,) how far back each target's model reaches; 0 if it is empty."""
        return np.asarray((self.selected.any(axis=0) * np.arange(1, self.order + 1)).max(axis=1))

    @cached_property
    def warnings(self) -> tuple[Diagnostic, ...]:
        """The notes, then whatever in the data can mislead a Granger test: trends, cycles, hum."""
        noted = {note.kind for note in self.notes}
        found = self.examine() if self.examine else ()
        return (*self.notes, *(warning for warning in found if warning.kind not in noted))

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

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with a row for every ordered pair."""
        pandas = import_extra("pandas", extra="frames", purpose="Network.to_dataframe")
        pairs = np.argwhere(~np.eye(len(self.channels), dtype=bool)).tolist()
        return pandas.DataFrame(
            {
                "source": self.channels[i],
                "target": self.channels[j],
                "significant": bool(self.significant[i, j]),
                **self._measures(i, j),
                "untestable": self.untestable.get((i, j)),
            }
            for i, j in pairs
        )

    def to_networkx(self) -> Any:
        """A networkx DiGraph of every channel and the significant links, weighted by strength."""
        networkx = import_extra("networkx", extra="frames", purpose="Network.to_networkx")
        graph = networkx.DiGraph(method=self.method, order=self.order, alpha=self.alpha)
        for name, strength in zip(self.channels, self.out_strength.tolist(), strict=True):
            graph.add_node(name, out_strength=strength)
        for i, j in np.argwhere(self.significant).tolist():
            measures = self._measures(i, j)
            # As text, since GraphML and GEXF cannot hold a sequence.
            measures["lags"] = ",".join(map(str, measures["lags"]))
            source, target = self.channels[i], self.channels[j]
            graph.add_edge(source, target, weight=measures["strength"], **measures)
        return graph

    def _measures(self, source: int, target: int) -> dict[str, Any]:
        pair = source, target
        measures: dict[str, Any] = {
            "strength": float(self.strength[pair]),
            "p_value": float(self.p_value[pair]),
            "lags": self.lags(*pair),
        }
        if self.mixing_suspect is not None:
            measures["mixing_suspect"] = bool(self.mixing_suspect[pair])
        for measure, bands in self.bands.items():
            measures |= {f"{measure}_{band}": float(each[pair]) for band, each in bands.items()}
        return measures

    def _headline(self) -> str:
        count, among = np.count_nonzero(self.significant), "groups" if self.groups else "channels"
        return (
            f"{count} link{'' if count == 1 else 's'} among {len(self.channels)} {among} "
            f"({self.method}, order {self.order}, alpha {self.alpha:g}, {self.samples} samples)"
        )

    def __repr__(self) -> str:
        return f"<Network: {self._headline()}>"

    def __str__(self) -> str:
        links = self.links
        shown = links[:LINKS_PRINTED]
        arrows = [f"{link.source} -> {link.target}" for link in shown]
        lines = [self._headline()]
        for arrow, link in zip(arrows, shown, strict=True):
            cells = [arrow.ljust(max(map(len, arrows))), f"strength {link.strength:.3f}"]
            if not np.isnan(link.p_value):
                cells.append(f"p {link.p_value:<8.2g}")
            if link.lags:
                cells.append(f"lags {','.join(map(str, link.lags))}")
            if link.mixing_suspect:
                cells.append("(mixing could explain it)")
            lines.append("  " + "  ".join(cells).rstrip())
        if len(links) > len(shown):
            lines.append(f"  and {len(links) - len(shown)} weaker")
        if self.untestable:
            reasons = list(dict.fromkeys(self.untestable.values()))
            more = "; ..." if len(reasons) > 3 else ""
            lines.append(f"{len(self.untestable)} pairs untestable: {'; '.join(reasons[:3])}{more}")
        return with_notes(lines, self.warnings)

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        """IPython and Jupyter show the links."""
        printer.text(str(self))
