"""Which links differ between two sets of trials, by permuting the trials between them.

The statistic is the difference in the conditional Granger index, on a scale where its variance does
not depend on its size. The step-down maximum of Westfall and Young (1993) controls the chance of
any false difference among all pairs.
"""

import math
from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from streamgc.arguments import check_count, check_flag
from streamgc.errors import InputError, import_extra, listed
from streamgc.limits import MAX_ORDER
from streamgc.methods.preparation.hygiene import screen
from streamgc.methods.preparation.signals import survey
from streamgc.methods.preparation.strays import without_strays
from streamgc.methods.problem import Problem, Progress
from streamgc.stats.arrays import Bools, Floats, Ints
from streamgc.stats.diagnostic import Diagnostic, with_notes
from streamgc.stats.tolerances import EXACT
from streamgc.tables.inputs import as_table, check_hooks, check_settings
from streamgc.tables.table import Table

MOST_PERMUTATIONS = 100_000
_MOST_SUMS = 2**28
"""The trials' sums of products take 2 GB at this count."""
_SUMS_AT_ONCE = 2**22
_ROWS_A_TERM = 2
_LONGER = 1.2


@dataclass(frozen=True, slots=True)
class Difference:
    """A link whose strength differs. `p_value` allows for all the pairs that were compared.

    Examples:
        >>> from streamgc import Difference
        >>> Difference("C3", "C4", first=0.02, second=0.11, p_value=0.001).second
        0.11
    """

    source: str
    target: str
    first: float
    second: float
    p_value: float


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """Two conditions, pair by pair. Every matrix is (K, K), indexed `[source, target]`.

    Attributes:
        first, second: the conditional Granger index in each, as the method `full` gives it.
        p_value: the chance of so large a difference in any pair, were there none.
        trials: how many of each were compared.

    Examples:
        >>> import numpy as np
        >>> from streamgc import compare
        >>> rest, task = np.random.default_rng(0).standard_normal((2, 30, 100, 2))
        >>> task[:, 1:, 1] += 0.5 * task[:, :-1, 0]
        >>> compare(rest, task).significant.tolist()
        [[False, True], [False, False]]
    """

    channels: tuple[str, ...]
    first: Floats
    second: Floats
    p_value: Floats
    alpha: float
    order: int
    permutations: int
    trials: tuple[int, int]
    warnings: tuple[Diagnostic, ...] = ()

    @property
    def significant(self) -> Bools:
        return self.p_value <= self.alpha

    @property
    def differences(self) -> list[Difference]:
        """The links that differ, the largest difference first."""
        found = [Difference(*self._row(i, j)) for i, j in np.argwhere(self.significant).tolist()]
        return sorted(found, key=lambda each: -abs(each.second - each.first))

    def _row(self, i: int, j: int) -> tuple[str, str, float, float, float]:
        first, second, p_value = (float(m[i, j]) for m in (self.first, self.second, self.p_value))
        return self.channels[i], self.channels[j], first, second, p_value

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with a row for every ordered pair."""
        pandas = import_extra("pandas", extra="frames", purpose="Comparison.to_dataframe")
        pairs = np.argwhere(~np.eye(len(self.channels), dtype=bool)).tolist()
        rows = [(*self._row(i, j), bool(self.significant[i, j])) for i, j in pairs]
        return pandas.DataFrame(rows, columns=[*Difference.__slots__, "significant"])

    def to_dict(self) -> dict[str, Any]:
        """As JSON values: the links that differ, and how they were found."""
        return {
            "type": "comparison",
            "channels": list(self.channels),
            "trials": list(self.trials),
            "order": self.order,
            "alpha": self.alpha,
            "permutations": self.permutations,
            "differences": [asdict(each) for each in self.differences],
            "warnings": [asdict(each) for each in self.warnings],
        }

    def summary(self) -> list[str]:
        """A headline, and a line for each link that differs."""
        found = self.differences
        headline = (
            f"{len(found)} link{' differs' if len(found) == 1 else 's differ'} between "
            f"{self.trials[0]} and {self.trials[1]} trials (order {self.order}, "
            f"alpha {self.alpha:g}, {self.permutations} permutations)"
        )
        return [headline] + [
            f"  {d.source} -> {d.target}: {d.first:.3f}, then {d.second:.3f} (p {d.p_value:.2g})"
            for d in found
        ]

    def __repr__(self) -> str:
        return f"<Comparison: {self.summary()[0]}>"

    def __str__(self) -> str:
        return with_notes(self.summary(), self.warnings)


def compare(
    first: Any,
    second: Any,
    order: int = 5,
    alpha: float = 0.05,
    *,
    permutations: int = 999,
    seed: int = 0,
    channels: Sequence[str] | None = None,
    rate: float | None = None,
    trial: str | None = None,
    keep_evoked: bool = False,
    filter: str | Sequence[str] | None = None,
    keep_strays: bool = False,
    as_flags: bool = False,
    progress: Progress | None = None,
) -> Comparison:
    """Find the links whose strength differs between two conditions.

    Args:
        first, second: trials, as `analyze` takes them. Each set loses its own mean response.
        order: the largest lag.
        alpha: the chance of any false difference, over all pairs.
        permutations: how often the trials are dealt anew. No p-value is below 1 / (this + 1).

    The other arguments are those of `analyze`.

    Examples:
        >>> import numpy as np
        >>> from streamgc import compare
        >>> rest, task = np.random.default_rng(0).standard_normal((2, 30, 100, 2))
        >>> task[:, 1:, 1] += 0.5 * task[:, :-1, 0]
        >>> [(d.source, d.target) for d in compare(rest, task, channels=["C3", "C4"]).differences]
        [('C3', 'C4')]
    """
    check_settings(check_count("order", order, 1, MAX_ORDER), alpha, seed)
    check_hooks(progress, None)
    least = min(math.ceil(1 / alpha) - 1, MOST_PERMUTATIONS)
    permutations = check_count("permutations", permutations, least, MOST_PERMUTATIONS)
    one, other = (
        as_table(x, channels, rate, trial=trial, keep_evoked=keep_evoked, filter=filter)
        for x in (first, second)
    )
    values, number, in_first = _pooled(one, other)
    evened = _even_lengths(values, number, in_first)
    signals = survey(values)
    strays: tuple[Diagnostic, ...] = ()
    if not check_flag("keep_strays", keep_strays):
        signals, strays = without_strays(signals, one.names, order)
    screening = screen(Problem(signals, one.names, int(order)))
    for note in screening.notes:
        if note.kind == "dependent_channels":
            raise InputError(note.message)
    if len(screening.kept) < 2:
        raise InputError("Fewer than 2 channels vary, so there is no link to compare.")
    sums, trials = _sums_by_trial(screening.problem, number)
    labels, width = in_first[trials], len(screening.kept)
    _check_sizes(sums, labels, width, alpha)

    rng = np.random.default_rng(seed)
    deals = np.array([labels, *(rng.permutation(labels) for _ in range(permutations))], dtype=float)
    total, batch = sums.sum(axis=0), max(_SUMS_AT_ONCE // sums[0].size, 1)
    contrasts = []
    for start in range(0, len(deals), batch):
        part = np.tensordot(deals[start : start + batch], sums, 1)
        rest = total - part
        spread = np.sqrt(1 / part[:, :1, :1] + 1 / rest[:, :1, :1])  # Trials may differ in length.
        contrasts.append((_stabilised(rest, width) - _stabilised(part, width)) / spread)
        if progress:
            progress(min(start + batch, len(deals)), len(deals))

    def widened(matrix: Floats, blank: float) -> Floats:
        wide = np.full((len(one.names),) * 2, blank)
        wide[np.ix_(screening.kept, screening.kept)] = matrix
        np.fill_diagonal(wide, blank)
        return wide

    indices = _indices(np.array([sums[labels].sum(axis=0), sums[~labels].sum(axis=0)]), width)
    notes = tuple(dict.fromkeys([*one.notes, *other.notes, *evened, *strays, *screening.notes]))
    notes = notes if as_flags else tuple(note.in_python() for note in notes)
    return Comparison(
        one.names,
        widened(indices[0], 0.0),
        widened(indices[1], 0.0),
        widened(_step_down(np.concatenate(contrasts)), 1.0),
        float(alpha),
        int(order),
        permutations,
        (int(in_first.sum()), int((~in_first).sum())),
        notes,
    )


def _pooled(one: Table, other: Table) -> tuple[Floats, Ints, Bools]:
    """Both conditions' rows, each row's trial, and whether each trial is of the first."""
    if one.trials is None or other.trials is None:
        raise InputError(
            "Each condition must be a set of trials, since whole trials are permuted. "
            "Cut a long recording into pieces of several seconds."
        )
    if apart := sorted(set(one.names) ^ set(other.names)):
        raise InputError(f"Only one condition has {listed(apart)}. Give channels that both have.")
    if one.rate and other.rate and not math.isclose(one.rate, other.rate, rel_tol=0.05):
        raise InputError(
            f"The conditions have {one.rate:g} and {other.rate:g} samples a second. "
            "Resample them to one rate."
        )
    theirs = other.values[:, [other.names.index(name) for name in one.names]]
    values = np.concatenate([one.values, np.full((1, len(one.names)), np.nan), theirs])
    count = int(one.trials.number.max()) + 1
    number = np.concatenate(
        [
            one.trials.number,
            [-1],
            np.where(other.trials.number < 0, -1, other.trials.number + count),
        ]
    )
    return values, number, np.arange(number.max() + 1) < count


def _even_lengths(values: Floats, number: Ints, in_first: Bools) -> tuple[Diagnostic, ...]:
    """Blank the ends of one condition's trials if they are much the longer.

    Short trials give noisier indices, which dealing them among long ones would hide.
    """
    rows = np.flatnonzero(number >= 0)
    lengths = np.bincount(number[rows])
    longer = in_first == (lengths[in_first].mean() > lengths[~in_first].mean())
    if lengths[longer].mean() <= _LONGER * (usual := lengths[~longer].mean()):
        return ()
    most = bisect_left(
        range(lengths.max()), usual, key=lambda n: lengths[longer].clip(max=n).mean()
    )
    places = np.arange(len(rows)) - (np.cumsum(lengths) - lengths)[number[rows]]
    values[rows[longer[number[rows]] & (places >= most)]] = np.nan
    which = "first" if longer[0] else "second"
    message = f"The {which} condition's trials are longer: only their first {most:,} samples count."
    return (Diagnostic("trials_cut", message),)


def _sums_by_trial(problem: Problem, number: Ints) -> tuple[Floats, Ints]:
    """(trials, D, D) products of a constant, the terms and the targets; and the trials' numbers."""
    trials, starts = np.unique(number[problem.rows], return_index=True)
    size = 1 + problem.channels * (problem.order + 1)
    if len(trials) * size**2 > _MOST_SUMS:
        raise InputError(
            f"{len(trials):,} trials of {problem.channels} channels at order {problem.order} would "
            "take over 2 GB to compare. Lower the order or choose fewer channels."
        )
    sums = np.empty((len(trials), size, size))
    for place, rows in enumerate(np.split(problem.rows, starts[1:])[: len(trials)]):
        design = np.hstack([np.ones((len(rows), 1)), *problem.design(rows)])
        sums[place] = design.T @ design
    return sums, trials


def _check_sizes(sums: Floats, labels: Bools, channels: int, alpha: float) -> None:
    first, second = int(labels.sum()), int((~labels).sum())
    # With equal sizes each deal has a mirror image, which is just as extreme.
    if math.comb(first + second, first) * alpha < 1 + (first == second):
        raise InputError(
            f"{first} and {second} usable trials cannot be dealt in enough ways to show a "
            f"difference at alpha {alpha:g}. Give more trials, each longer than the order."
        )
    rows = np.sort(sums[:, 0, 0])[: min(first, second)].sum()
    if rows < (needed := _ROWS_A_TERM * (sums.shape[1] - channels)):
        raise InputError(
            f"The smaller condition may have only {rows:.0f} usable rows, and needs {needed}. "
            "Give more trials, lower the order or choose fewer channels."
        )


def _indices(sums: Floats, channels: int) -> Floats:
    """(..., source, target) ln of the target's error without the source over that with it."""
    terms = sums.shape[1] - channels
    xx, xy = sums[:, :terms, :terms], sums[:, :terms, terms:]
    yy = np.diagonal(sums, axis1=1, axis2=2)[:, terms:]
    # The ridge is for a channel that is flat in all the trials of one deal.
    inverse = np.linalg.inv(xx + EXACT * sums[:, :1, :1] * np.eye(terms))
    weights = inverse @ xy
    error = np.maximum(yy - (weights * xy).sum(axis=1), EXACT * sums[:, :1, 0])
    lags = 1 + np.arange(terms - 1).reshape(-1, channels).T
    own = weights[:, lags]
    gain = (own * np.linalg.solve(inverse[:, lags[:, :, None], lags[:, None]], own)).sum(axis=2)
    return np.asarray(np.log1p(np.maximum(gain, 0) / error[:, None]))


def _stabilised(sums: Floats, channels: int) -> Floats:
    """Fisher's z of the index, less what chance adds to it, which grows as trials are fewer."""
    terms = sums.shape[1] - channels
    chance = (terms - 1) / channels / (sums[:, :1, :1] - terms)
    return np.asarray(np.arccosh(np.exp(np.maximum(_indices(sums, channels) - chance, 0) / 2)))


def _step_down(contrasts: Floats) -> Floats:
    """(K, K) adjusted p-values from (deals, K, K) contrasts, of which the first is the true one."""
    tested = ~np.eye(contrasts.shape[1], dtype=bool)
    sizes = np.abs(contrasts[:, tested])
    ranked = np.argsort(sizes[0])
    largest = np.maximum.accumulate(sizes[:, ranked], axis=1)
    chances = (largest >= sizes[0, ranked] * (1 - 1e-9)).mean(axis=0)
    p_value, adjusted = np.ones(tested.shape), np.empty(len(ranked))
    adjusted[ranked] = np.maximum.accumulate(chances[::-1])[::-1]
    p_value[tested] = adjusted
    return p_value
