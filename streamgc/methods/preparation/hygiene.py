"""Which channels can be tested at all, decided once for every method."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from streamgc.errors import listed
from streamgc.methods.preparation.signals import Signals, spans
from streamgc.methods.problem import Problem
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.dependence import dependent_channels
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.tolerances import COLLINEAR, FEWEST_VARIED, NEARLY_FLAT

_FEWEST_SHARED = 10


@dataclass(frozen=True)
class Screening:
    """Channels by their index in the recording.

    Attributes:
        problem: that of the channels to fit, which are `kept`.
        copies: for each that repeats a kept one, that one and the factor, once standardised.
        unusable: why each of the others cannot be tested.
    """

    problem: Problem
    kept: Ints
    copies: dict[int, tuple[int, float]]
    unusable: dict[int, str]
    notes: tuple[Diagnostic, ...]

    @property
    def origin(self) -> Ints:
        """For every channel, its place among the kept, or its original's; one past, if unusable."""
        origin = np.full(len(self.kept) + len(self.copies) + len(self.unusable), len(self.kept))
        origin[self.kept] = np.arange(len(self.kept))
        for copy, (original, _) in self.copies.items():
            origin[copy] = origin[original]
        return origin


def screen(problem: Problem, keep_copies: bool = False) -> Screening:
    """Set aside channels that are missing, constant or copies, and note faults in the rest."""
    signals, names, notes = problem.signals, problem.names, []

    def note(kind: str, message: str, channels: Iterable[int]) -> None:
        if concerned := tuple(names[k] for k in channels):
            notes.append(Diagnostic(kind, message.format(listed(concerned)), concerned))

    dead = (signals.scale == 0) | (signals.varied < FEWEST_VARIED)
    unusable = {k: f"{names[k]} {_fault(signals, k)}" for k in np.flatnonzero(dead).tolist()}
    note("unusable_channels", "Constant or missing, so not tested: {}.", unusable)
    note(
        "spikes",
        "Values millions of times the usual size were treated as missing in: {}.",
        np.flatnonzero(signals.spikes),
    )
    kept = np.flatnonzero(~dead)
    problem = problem.of_channels(kept)
    if len(kept) < 2:
        return Screening(problem, kept, {}, unusable, tuple(notes))

    slopes, joint, complete = _relations(problem)
    same = slopes * slopes.T > 1 - COLLINEAR
    copies: dict[int, tuple[int, float]] = {}
    if not keep_copies and np.count_nonzero(same) > np.count_nonzero(same.diagonal()):
        originals: list[int] = []
        for k in np.argsort(signals.missing[kept], kind="stable").tolist():
            if (twin := next((o for o in originals if same[k, o]), None)) is None:
                originals.append(k)
            else:
                copies[int(kept[k])] = int(kept[twin]), float(slopes[k, twin])
        originals.sort()
        problem = problem.of_channels(np.array(originals))
        kept, joint = kept[originals], joint[np.ix_(originals, originals)]
        note(
            "duplicate_channels",
            "These channels are linearly dependent, each being another but for scale and offset, "
            "so copies share their links: {}. Exclude the copies.",
            sorted({*copies, *(twin for twin, _ in copies.values())}),
        )
    if complete > len(kept) + _FEWEST_SHARED:
        note(
            "dependent_channels",
            "These channels are linearly dependent, as after an average reference or with a "
            "total beside its parts, so a link may be credited to the wrong one: {}. "
            "Exclude one of them.",
            kept[dependent_channels(joint)],
        )
    return Screening(problem, kept, copies, unusable, tuple(notes))


def _fault(signals: Signals, channel: int) -> str:
    if signals.missing[channel] == len(signals):
        return "has no values"
    return "is constant" if signals.scale[channel] == 0 else "is constant but for a sample or two"


def _relations(problem: Problem) -> tuple[Floats, Floats, int]:
    """The slope of each channel (row) on each other where both are present; then the covariance
    of the complete rows, and their number."""
    signals, channels = problem.signals, problem.channels
    if not signals.gaps:  # Then the Gram matrix has it all, and the fit is about to need that.
        gram = problem.gram
        joint = gram.xx[:channels, :channels] / gram.count
        variance = joint.diagonal()
        return joint / np.where(variance > NEARLY_FLAT, variance, np.inf), joint, gram.count

    count, total, square, product = np.zeros((4, channels, channels))
    joint, joint_total, complete = np.zeros((channels, channels)), np.zeros(channels), 0
    for start, stop in spans(len(signals), channels):
        x = signals.read(start, stop)
        broken = np.isnan(x @ np.ones(channels))
        whole = x[~broken] if broken.any() else x
        joint += whole.T @ whole
        joint_total += np.ones(len(whole)) @ whole
        complete += len(whole)
        absent = np.isnan(x := x[broken])
        x, present = np.where(absent, 0.0, x), 1.0 - absent
        count += present.T @ present
        total += x.T @ present
        square += (x * x).T @ present
        product += x.T @ x
    count += complete
    total += joint_total[:, None]
    square += joint.diagonal()[:, None]
    product += joint
    mean = total / np.maximum(count, 1)
    spread = square - mean * total
    # A few shared rows, or ones on which a channel is flat, cannot show that two are the same.
    fewer = np.minimum.outer(count.diagonal(), count.diagonal())
    telling = (count >= np.maximum(fewer / 2, _FEWEST_SHARED)) & (spread > NEARLY_FLAT * count)
    telling &= telling.T
    share = 1 / max(complete, 1)
    joint = (joint - np.outer(joint_total, joint_total) * share) * share
    return (product - mean * total.T) / np.where(telling, spread.T, np.inf), joint, complete
