"""How many samples, and what memory, an effect of a given size needs.

Equations 19 and 20 of Devendra, Chopra and Appaiah (2023), with the p degrees of freedom of real
signals: T is chi-squared without a link, and non-central with kappa = n (e^effect - 1) with one.
A complex sample has two `parts`, and counts as two real ones, as does each coefficient.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

from streamgc.arguments import check_count, check_flag, check_positive, check_share
from streamgc.errors import InputError
from streamgc.limits import MAX_CHANNELS, MAX_ORDER
from streamgc.sequential.boundary import absence_margin, known_variance_boundary, upper_boundary

_MOST_ROWS = 10**15


@dataclass(frozen=True, slots=True)
class Plan:
    """Sample counts for finding an effect with the chosen power.

    `single_look` is for one test of a finished recording, `sequential` for the running test, and
    `memory` is the least that holds that much evidence. `absent` is when a pair with no link
    typically reaches that state, and `absent_memory` the least memory that lets it.

    Examples:
        >>> from streamgc.sequential.planner import plan
        >>> needed = plan(0.05, order=3, channels=8)
        >>> needed.single_look < needed.sequential  # Looking all the time has a price.
        True
    """

    single_look: int
    sequential: int
    memory: int
    absent: int
    absent_memory: int


def plan(
    effect: float,
    *,
    order: int = 5,
    channels: int = 2,
    alpha: float = 0.05,
    power: float = 0.9,
    min_effect: float = 0.01,
    complex: bool = False,
) -> Plan:
    """Plan for a link of strength `effect` = ln(SSE_restricted / SSE_full), on Gaussian signals.

    `complex` is for I/Q samples or phasors, with the paper's 2 order degrees of freedom.

    Examples:
        >>> from streamgc.sequential.planner import plan
        >>> plan(0.01).sequential > plan(0.1).sequential  # A weaker link takes longer to find.
        True
    """
    from scipy.special import chdtri

    effect = check_positive("effect", effect)
    order = check_count("order", order, 1, MAX_ORDER)
    channels = check_count("channels", channels, 2, MAX_CHANNELS)
    alpha, power = check_share("alpha", alpha), check_share("power", power)
    min_effect = check_positive("min_effect", min_effect)
    level, terms = alpha / (channels * (channels - 1)), 2 * order + 1
    parts = 1 + check_flag("complex", complex)
    tested = parts * order

    def found_at_once(rows: int) -> bool:
        return detection_rate(effect, parts * rows, tested, chdtri(tested, level)) >= power

    def found_running(rows: int) -> bool:
        upper, _ = upper_boundary(parts * rows, parts * (rows - terms), tested, level)
        return detection_rate(effect, parts * rows, tested, upper) >= power

    once = _least_rows(found_at_once, terms + 1)
    running = _least_rows(found_running, rows_to_decide(terms, order, level, parts))
    absent = rows_to_absent(terms, order, alpha, min_effect, parts)
    for name, value, rows in (("effect", effect, running), ("min_effect", min_effect, absent)):
        if rows >= _MOST_ROWS:
            raise InputError(f"{name} {value:g} is too small: it needs over 10^15 samples")
    return Plan(
        once + order, running + order, memory_for(running), absent + order, memory_for(absent)
    )


def detection_rate(effect: float, rows: float, order: int, threshold: float) -> float:
    """P(T > threshold) at one look: equation 19, or equation 20 when `effect` is 0."""
    from scipy.special import chndtr

    noncentrality = min(rows * math.expm1(min(effect, 50.0)), 100 * (threshold + 100))
    return 1.0 - float(chndtr(threshold, order, noncentrality))


@lru_cache(maxsize=64)
def rows_to_decide(terms: int, order: int, level: float, parts: int = 1) -> int:
    """The fewest rows at which any link, however strong, can be announced."""
    if parts > 1:
        return -(-rows_to_decide(parts * terms, parts * order, level) // parts)

    def reachable(rows: int) -> bool:
        # The guard's statistic cannot exceed the number of rows.
        confirmable = rows - terms > known_variance_boundary(rows, order, level)
        return confirmable and upper_boundary(rows, rows - terms, order, level)[1]

    return _least_rows(reachable, terms + 1)


@lru_cache(maxsize=64)
def rows_to_absent(terms: int, order: int, alpha: float, min_effect: float, parts: int = 1) -> int:
    """The rows at which the lower threshold reaches `order`, the mean of T without a link."""
    if parts > 1:
        return -(-rows_to_absent(parts * terms, parts * order, alpha, min_effect) // parts)

    def reached(rows: int) -> bool:
        radius, bounded = upper_boundary(rows, rows - terms, order, alpha)
        return bounded and absence_margin(radius, rows - terms, min_effect) >= math.sqrt(order)

    return _least_rows(reached, terms + 1)


def memory_for(rows: int) -> int:
    """The least memory whose effective count reaches `rows`."""
    return rows // 2 + 1


def _least_rows(enough: Callable[[int], bool], least: int) -> int:
    low, high = least - 1, least
    while high < _MOST_ROWS and not enough(high):
        low, high = high, 2 * high
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high
