"""Surrogate tests of every pair, spending surrogates only where they can change the verdict."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import islice, permutations

import numpy as np

from streamgc import arguments
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Ints
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.fdr import discoveries

Pair = tuple[int, int]
Statistics = Callable[[int, int, int], Iterator[float]]
"""`(source, target, skipped)` yields the pair's statistic, large for a link, then that of each
surrogate after the first `skipped`. It must depend on nothing but its arguments."""

check_count = arguments.check_count  # The released name.

MOST_SURROGATES = 99_999
_FIRST_ROUND = 99
_MOST_UNASKED = 9_999
_HOPELESS = 10
_STRETCH = 128


@dataclass(frozen=True)
class _Race:
    """One pair against the surrogates `drawn` so far, of which `losses` did at least as well."""

    pair: Pair
    observed: float = 0.0
    total: float = 0.0
    drawn: int = 0
    losses: int = 0

    @property
    def p_value(self) -> float:
        """The sequential Monte Carlo p-value of Besag and Clifford (1991)."""
        if self.losses == _HOPELESS:
            return self.losses / self.drawn
        return (self.losses + 1) / (self.drawn + 1)


def spread_rows(problem: Problem, max_rows: int) -> tuple[Ints, tuple[Diagnostic, ...]]:
    """At most `max_rows` usable rows, in stretches spread evenly, with a note if some are left."""
    rows = problem.rows
    if len(rows) <= max_rows:
        return rows, ()
    stretch = np.arange(max_rows) // _STRETCH
    skipped = stretch * (len(rows) - max_rows) // max(stretch[-1], 1)
    message = (
        f"The test used {max_rows} of the {len(rows)} usable rows, spread over the recording. "
        "Raise max_rows to find weaker links."
    )
    return rows[np.arange(max_rows) + skipped], (Diagnostic("rows_limited", message),)


def race_pairs(
    problem: Problem,
    statistics: Statistics,
    surrogates: int | None,
    *,
    notes: tuple[Diagnostic, ...],
    untestable: Mapping[Pair, str],
    distinct: int = MOST_SURROGATES,
) -> Fit:
    """Rank each pair among its surrogates. Its strength is its lead over their mean.

    Without a number of `surrogates`, the pairs still in the running get more until the unbeaten
    ones can pass FDR control. No pair gets more than the `distinct` ones that exist.
    """
    channels = problem.channels
    races = {pair: _Race(pair) for pair in permutations(range(channels), 2)}
    races = {pair: race for pair, race in races.items() if pair not in untestable}
    family = len(races) + problem.other_pairs
    most = min(surrogates or _MOST_UNASKED, distinct)
    drawn, wanted = 0, min(surrogates or _FIRST_ROUND, most)
    while wanted > drawn:
        running = [race for race in races.values() if race.losses < _HOPELESS]
        for race in problem.map(partial(_advance, statistics, wanted), running):
            races[race.pair] = race
        unbeaten = sum(not race.losses for race in races.values())
        # Twice what the level takes, so that one lucky surrogate does not hide a link.
        enough = 2 * family / (problem.alpha * max(unbeaten, 1))
        drawn, wanted = wanted, math.ceil(min(enough - 1, most))

    strength, p_value = np.zeros((channels, channels)), np.ones((channels, channels))
    tested = np.zeros((channels, channels), dtype=bool)
    for pair, race in races.items():
        strength[pair] = max(race.observed - race.total / race.drawn, 0.0)
        p_value[pair], tested[pair] = race.p_value, True
    needed = math.ceil(family / problem.alpha) - 1
    level = problem.alpha * len(races) / max(family, 1)
    if drawn < needed and not discoveries(p_value, level, tested).any():
        fix = "Give more rows" if drawn == distinct else f"Set surrogates to {needed} or more"
        message = (
            f"With {drawn} surrogates no p-value is below {1 / (drawn + 1):.2g}, and a lone link "
            f"among {family} pairs needs {problem.alpha / family:.2g}, so links may have "
            f"been missed. {fix}, test fewer channels or raise alpha."
        )
        notes = (*notes, Diagnostic("few_surrogates", message))
    selected = np.ones((channels, channels, problem.order), dtype=bool)
    return Fit(
        strength=strength, p_value=p_value, selected=selected, untestable=untestable, notes=notes
    )


def _advance(statistics: Statistics, wanted: int, race: _Race) -> _Race:
    values = statistics(*race.pair, race.drawn)
    observed, total, drawn, losses = next(values), race.total, race.drawn, race.losses
    for value in islice(values, wanted - drawn):
        total, drawn, losses = total + value, drawn + 1, losses + (value >= observed)
        if losses == _HOPELESS:
            break
    return _Race(race.pair, observed, total, drawn, losses)
