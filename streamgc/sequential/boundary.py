"""The thresholds on T, which hold at every look. Plain Python that kernels can also call."""

import math

from streamgc.stats.jit import part

# The effect size that the mixture is tuned to: boundaries are lowest near 1/g rows and beyond.
MIXTURE = 0.01
# While the boundary asks a source to explain more than this share, there are too few rows.
_MOST_EXPLAINED = 0.99


@part
def mixture_cost(rows: float, order: int) -> float:
    """p ln(1 + g n). The evidence that a boundary asks for is this plus 2 ln(1/level)."""
    return order * math.log1p(MIXTURE * rows)


@part
def known_variance_for(evidence: float, rows: float) -> float:
    """`known_variance_boundary`, from its evidence."""
    return (1 + 1 / (MIXTURE * rows)) * evidence


@part
def upper_for(evidence: float, rows: float, freedom: float, order: int) -> tuple[float, bool]:
    """`upper_boundary`, from its evidence."""
    share = -math.expm1(-evidence / (freedom + order))
    explained = min((1 + 1 / (MIXTURE * rows)) * share, _MOST_EXPLAINED)
    return freedom * explained / (1 - explained), explained < _MOST_EXPLAINED


def known_variance_boundary(rows: float, order: int, level: float) -> float:
    """(1 + 1/(g n)) (2 ln(1/level) + p ln(1 + g n)), for a chi-squared statistic.

    There the likelihood ratio, mixed over a normal prior on the coefficients, reaches 1/level,
    which by Ville's inequality it ever does with probability at most `level`.
    """
    return known_variance_for(mixture_cost(rows, order) - 2 * math.log(level), rows)


def upper_boundary(rows: float, freedom: float, order: int, level: float) -> tuple[float, bool]:
    """The same boundary with the noise variance integrated out, and whether it can be crossed.

    `freedom` is the rows less the coefficients. T has an F law's long tail while that is small;
    this form allows for it, and tends to `known_variance_boundary`.
    """
    return upper_for(mixture_cost(rows, order) - 2 * math.log(level), rows, freedom, order)


@part
def absence_margin(upper: float, freedom: float, min_effect: float) -> float:
    """sqrt(T) below this puts the whole confidence set, of radius sqrt(upper), under min_effect."""
    return math.sqrt(freedom * min_effect) - math.sqrt(upper)


def steady_rows(memory: float) -> float:
    """The effective count (sum w)^2 / sum w^2 that forgetting tends to."""
    return 2 * memory - 1
