"""Puts what a fit found in the caller's names, numbers and units."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from streamgc.channels.prepare import Prepared
from streamgc.links.constants import FEW_STEPS
from streamgc.links.parents import Parent
from streamgc.links.result import DirectLink, PossibleLink
from streamgc.links.terms import Curve


@dataclass(frozen=True)
class Naming:
    """`names` are those of the prepared channels."""

    data: Prepared
    names: Sequence[str]
    rate: float | None

    def link(self, source: int, target: int, parent: Parent) -> DirectLink:
        sign, lag, response, effect = parent.response
        ends, delay = (self.names[source], self.names[target]), self.rate and lag / self.rate
        link = DirectLink(*ends, parent.strength, sign, lag, delay or None, _rounded(response, 3))
        if effect is None:
            return link
        values = _rounded(effect.values * self.data.scale[source] + self.data.mean[source], 6)
        pushes = (_rounded(push, 3) for push in effect.pushes * self.data.scale[target])
        partner = None if effect.partner is None else self.names[effect.partner]
        return replace(link, shape="nonlinear", partner=partner, curve=(values, *pushes))

    def possible(self, source: int, target: int, parent: Parent, steps: int | None) -> PossibleLink:
        if steps is not None and steps <= FEW_STEPS:
            times = {1: "once", 2: "twice"}.get(steps, f"{steps} times")
            reason = f"it changed only {times}, so step it again"
        elif parent.few_events:
            reason = "one episode holds most of the evidence, so wait for another"
        else:
            reason = "the evidence falls just short, and twice the data should settle it"
        return PossibleLink.of(self.link(source, target, parent), reason)

    def curve(self, curve: Curve) -> Curve:
        k, columns = curve.channel, self.data.columns
        if curve.other >= 0:
            return curve._replace(channel=columns[k], other=columns[curve.other])
        knot = float(curve.knot * self.data.scale[k] + self.data.mean[k])
        return curve._replace(channel=columns[k], knot=knot)


def _rounded(values: Iterable[float], digits: int) -> tuple[float, ...]:
    return tuple(float(f"{value:.{digits}g}") for value in values)
