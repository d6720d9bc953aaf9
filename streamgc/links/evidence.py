"""How firmly the rows support one source, judged so that no burst or glitch can decide it.

With e the target's error without the source and u the source's fitted contribution, the score is
the sum of u e over the root of its variance, which is estimated from the same products.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import chdtrc, chdtri

from streamgc.links.constants import (
    DRIFT_ALLOWANCE,
    FIRM_SCORE,
    HELD_SHRUNK,
    MOST_RELIEF,
    MOST_STEP_UP,
    MOST_STRENGTH,
    NEW_SLOPE,
    SHORTEST_SLOW,
    SHORTEST_STRETCH,
    SHRUNK,
    SLOW_STRETCHES,
    STRETCH_PRICE,
    WANDERING,
    WITHOUT_BEST,
)
from streamgc.stats.arrays import Floats


@dataclass(frozen=True)
class Evidence:
    """What some rows say.

    Attributes:
        slope, slope_error: the regression of e on u. It is 1 on the rows that were fitted.
    """

    score: float
    slope: float
    slope_error: float


def bar(level: float, offered: int, chosen: int) -> float:
    """The score that chance passes with probability `level`, once `chosen` terms were picked."""
    return math.sqrt(chdtri(1, level / offered) + _picked(offered, chosen))


def chance(score: float, offered: int, chosen: int) -> float:
    """The lowest level whose `bar` the score reaches."""
    return offered * float(chdtrc(1, max(max(score, 0) ** 2 - _picked(offered, chosen), 0)))


def stepped_up(chances: Floats, level: float) -> float:
    """The level times the number of findings that it then admits (Benjamini and Hochberg 1995).

    Where there is nothing to find, a finding is no likelier than at `level` itself.
    """
    ranks = np.minimum(np.arange(1, len(chances) + 1), MOST_STEP_UP)
    return level * int(ranks[np.sort(chances) <= level * ranks].max(initial=1))


def _picked(offered: int, chosen: int) -> float:
    """Each further term was picked from the same offer, and a pick gains about 2 ln(offer)."""
    return (chosen - 1) * (1 + math.log(offered) / 2)


def drift_allowance(contribution: Floats, scale: float) -> float:
    """What is added to the bar where target and contribution both wander, as random walks do.

    Their score then has the longer tail of a cointegration test (Engle and Granger 1987).
    """
    rows = len(contribution)
    if scale < rows / WANDERING or not (energy := contribution @ contribution) > 0:
        return 0.0
    width = max(SHORTEST_SLOW, rows // SLOW_STRETCHES)
    sums = np.add.reduceat(contribution, np.arange(0, rows, width))
    return DRIFT_ALLOWANCE * float(sums @ sums / width / energy)


def weigh(contribution: Floats, errors: Floats, stepwise: bool) -> Evidence:
    """`stepwise` is for a source that moves in steps, such as a switch or set point."""
    products, rows = contribution * errors, len(errors)
    total, energy = float(products.sum()), float(contribution @ contribution)
    if not energy > 0 or not (if_absent := float(products @ products)) > 0:
        return Evidence(0.0, 0.0, math.inf)
    left = products - total / energy * contribution**2
    # A few steps can be fitted exactly, and are no less noisy than the other rows for that.
    noise = max(float(errors @ errors - total**2 / energy), 0) / rows
    least = 1e-12 * if_absent
    relief = 1 + (MOST_RELIEF - 1) * total**2 / energy / float(errors @ errors)

    def by_rows(if_absent: float, if_present: float, energy: float) -> float:
        """Without the link, the variance is far too large where the link is strong or a few steps
        carry it; with the link, too small where there is none."""
        if_present = max(if_present, min(noise * energy, if_absent))
        between = math.sqrt(max(if_absent, 0) * max(if_present, 0))
        return max(between, least if stepwise else if_absent / relief, least)

    width, if_present = math.isqrt(rows), float(left @ left)
    # Blocks allow for errors that are not white.
    blocks = [np.add.reduceat(left, np.arange(0, rows, max(2, w))) for w in (width // 4, width)]
    variance = max(by_rows(if_absent, if_present, energy), *(float(b @ b) for b in blocks))
    best = _best_stretch(products)
    sizes = (float(x[best] @ x[best]) for x in (products, left, contribution))
    others = (a - b for a, b in zip((if_absent, if_present, energy), sizes, strict=True))
    rest = (total - products[best].sum()) / math.sqrt(by_rows(*others))
    score = min(total / math.sqrt(variance), rest / WITHOUT_BEST)
    return Evidence(float(score), float(total / energy), float(math.sqrt(variance) / energy))


def _best_stretch(products: Floats) -> slice:
    width, sums = math.isqrt(len(products)), np.concatenate([[0], np.cumsum(products)])
    first = int((sums[width:] - sums[:-width]).argmax())
    return slice(first, first + width)


def main_event(contribution: Floats, errors: Floats) -> slice | None:
    """The stretch of sqrt(n) rows that holds most of the evidence, if one does."""
    best = _best_stretch(products := contribution * errors)
    return best if products[best].sum() > products.sum() / 2 else None


def plain_score(contribution: Floats, errors: Floats) -> float:
    """The usual t of a regression."""
    total, energy = float(contribution @ errors), float(contribution @ contribution)
    return total * math.sqrt(len(errors) / max(energy * float(errors @ errors) - total**2, 1e-300))


def strength(contribution: Floats, errors: Floats, scale: float = 1) -> float:
    """ln(SSE without / SSE with), at best, over sums of 1, 4, 16, ... rows, up to `scale`."""
    best, width = 0.0, 1
    while True:
        total = (contribution @ contribution) * (errors @ errors)
        share = (contribution @ errors) ** 2 / total if total > 0 else 0.0
        best = max(best, -math.log(max(1 - share, math.exp(-MOST_STRENGTH))))
        width *= 4
        if width > scale or len(errors) < 4 * SHORTEST_STRETCH:
            return best
        at = np.arange(0, len(errors), 4)
        contribution, errors = np.add.reduceat(contribution, at), np.add.reduceat(errors, at)


def judge_lately(
    contribution: Floats, errors: Floats, bar: float, *, held: bool, stepwise: bool
) -> tuple[float, int]:
    """The best score of the last half, quarter, ... of the rows, and where that stretch begins.

    The score is 0 if the link has ended: a stretch shows it to have lost half its size, and no
    shorter one shows it back. A link that is `held` needs firmer proof, so as not to flicker.
    """
    rows = len(errors)
    firsts = [rows - (rows >> k) for k in range(8) if rows >> k >= SHORTEST_STRETCH or k == 0]

    @cache
    def found(first: int) -> Evidence:
        return weigh(contribution[first:], errors[first:], stepwise)

    def slope(rows: slice) -> float:
        part = contribution[rows]
        return float(part @ errors[rows]) / max(float(part @ part), 1e-300)

    slopes = {first: slope(slice(first, None)) for first in firsts[1:]}
    for first, late in slopes.items():
        half = max(1.0, slope(slice(first))) / 2
        if late >= half or found(first).score >= FIRM_SCORE:
            continue
        has_shrunk = late + (HELD_SHRUNK if held else SHRUNK) * found(first).slope_error < half
        if has_shrunk and all(found(later).score < bar for later in slopes if later > first):
            return 0.0, 0
    # A part of the rows has had one more chance for each stretch tried.
    scores = {0: found(0).score} | {
        first: math.sqrt(max(max(found(first).score, 0) ** 2 - STRETCH_PRICE, 0))
        for first, late in slopes.items()
        if late > NEW_SLOPE
    }
    first = max(scores, key=scores.__getitem__)
    return scores[first], first
