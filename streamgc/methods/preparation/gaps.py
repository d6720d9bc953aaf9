"""How to fit channels whose gaps differ, so that one bad sensor does not starve the others.

A fit can only use rows on which all its channels are unbroken. Where that costs little there is
one fit. Otherwise the most complete channels, the core, are fitted alone; the others are put in
groups with similar gaps, and each group, and each two groups, are fitted with the core.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from streamgc.methods.preparation.signals import Signals, spans
from streamgc.stats.arrays import Bools, Ints
from streamgc.stats.gram import unbroken

_ONE_FIT = 0.5
_GROUP = 0.75
_FEW_PATTERNS = 16


@dataclass(frozen=True)
class Part:
    """One fit: its `channels`, its usable `rows`, and the pairs among them that it decides."""

    channels: Ints
    rows: int
    decides: Bools


def plan_fits(signals: Signals, order: int, needed: int, conditional: bool) -> list[Part]:
    """Parts that decide every pair once. `needed` is the usable rows that one fit would take.

    A method that is not `conditional` gains nothing from sharing a fit, so each of its pairs
    keeps all its own rows, unless that would take very many fits.
    """
    count = len(signals.columns)
    everything = np.arange(count)
    if not signals.gaps:
        return [Part(everything, len(signals) - order, np.ones((count, count), dtype=bool))]

    usable = _usable_bits(signals, order)
    patterns = [bits.tobytes() for bits in usable]
    exact = not conditional and len(set(patterns)) <= _FEW_PATTERNS
    anywhere = _rows(np.bitwise_or.reduce(usable))
    joint = _rows(np.bitwise_and.reduce(usable))
    if joint >= max(anywhere * (1 if exact else _ONE_FIT), needed):
        return [Part(everything, joint, np.ones((count, count), dtype=bool))]

    # Ranking by the gaps themselves keeps the plan independent of the order of the channels.
    waiting = sorted(range(count), key=lambda k: (-_rows(usable[k]), patterns[k]))
    keep = 1 if exact else _GROUP
    core = _gather(usable, waiting, keep * anywhere)
    groups = []
    while waiting:
        groups.append(_gather(usable, waiting, keep * _rows(usable[waiting[0]])))

    def part(*joined: list[int]) -> Part:
        channels = np.array(sorted([*core, *(k for group in joined for k in group)]), dtype=int)
        decides = np.ones((len(channels), len(channels)), dtype=bool)
        for group in joined:
            inside = np.isin(channels, group)
            decides &= inside[:, None] | inside
        return Part(channels, _rows(np.bitwise_and.reduce(usable[channels])), decides)

    parts = [part(), *map(part, groups), *(part(*two) for two in combinations(groups, 2))]
    return [part for part in parts if len(part.channels) > 1]


def _usable_bits(signals: Signals, order: int) -> np.ndarray:
    """(K, bytes) with a bit for each row at which a channel and its lags are all present."""
    pieces = [
        np.packbits(unbroken(~np.isnan(signals.read(start, stop)), order), axis=0)
        for start, stop in spans(len(signals), len(signals.columns), order)
    ]
    return np.ascontiguousarray(np.concatenate(pieces).T)


def _rows(bits: np.ndarray) -> int:
    return int(np.bitwise_count(bits).sum())


def _gather(usable: np.ndarray, waiting: list[int], least: float) -> list[int]:
    """Move channels from `waiting` to a group for as long as they share `least` rows."""
    group, shared = [], usable[waiting[0]]
    for channel in list(waiting):
        if _rows(narrower := shared & usable[channel]) >= least:
            shared = narrower
            group.append(channel)
            waiting.remove(channel)
    return group
