"""What a fit keeps of its data, so that warnings can be found if somebody reads them."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from streamgc.channels.kinds import Kind
from streamgc.methods.preparation.signals import Signals
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.diagnostic import EXAMINED_ROWS, Diagnostic


@dataclass(frozen=True, eq=False)
class Examination:
    """The `latest` rows in their own units; and of a longer recording, every `stride`-th too."""

    latest: Floats
    overview: tuple[Floats, int] | None
    names: tuple[str, ...]
    order: int
    rate: float | None
    allowed_for: Collection[str]
    as_flags: bool
    kinds: Sequence[Kind | None] = ()
    linked: Bools | None = None

    @classmethod
    def of(cls, signals: Signals, *settings: Any) -> "Examination":
        """`settings` are the fields from `names` on."""
        rows = signals.read(max(len(signals) - EXAMINED_ROWS, 0), len(signals))
        # Odd, so that a cycle of a round number of samples is not met at one phase only.
        stride = -(-len(signals) // EXAMINED_ROWS) | 1
        overview = (signals.thinned(stride), stride) if len(signals) > EXAMINED_ROWS else None
        return cls(rows * signals.scale + signals.mean, overview, *settings)

    def __call__(self) -> tuple[Diagnostic, ...]:
        from streamgc.channels.diagnose import diagnose

        found = diagnose(
            self.latest,
            self.names,
            self.order,
            self.rate,
            self.allowed_for,
            self.overview,
            self.kinds,
            linked=self.linked,
        )
        return found if self.as_flags else tuple(warning.in_python() for warning in found)
