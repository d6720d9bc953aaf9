"""One test from a set of channels to another.

With E the targets' matrix of error products in the model with every lag, and H what dropping the
sources' lags adds to it, the index is ln det(E + H) - ln det E (Geweke 1982), and the Wald
statistic is tr(E^-1 H) times the spare rows. Its p-value is from McKeon's (1974) F approximation,
since the chi-squared limit is too ready with many targets; for one target that is the usual F test.
"""

from collections.abc import Mapping, Sequence
from itertools import permutations
from typing import Any

import numpy as np
from scipy.special import fdtrc

from streamgc.errors import InputError, listed
from streamgc.methods.least_squares.full import own_directions, whiten
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Ints
from streamgc.stats.tolerances import EXACT

GROUP_METHODS = ("full", "toda-yamamoto", "pairwise")
_SPARE = 4
"""McKeon's approximation needs this many more spare rows than targets."""


def as_groups(groups: Any, names: Sequence[str]) -> dict[str, tuple[str, ...]]:
    """The channels of each group, from their names or column numbers."""
    if not isinstance(groups, Mapping) or len(groups) < 2:
        raise InputError(
            "groups needs two or more sets of channels, such as "
            f"{{'left': ['C3', 'P3'], 'right': ['C4', 'P4']}}; got {groups!r}."
        )
    found: dict[str, tuple[str, ...]] = {}
    for group, members in groups.items():
        chosen: list[str] = []
        for member in (
            members if np.iterable(members) and not isinstance(members, str) else [members]
        ):
            numbered = isinstance(member, int | np.integer) and 0 <= member < len(names)
            name = names[member] if numbered and str(member) not in names else str(member)
            if name not in names:
                raise InputError(
                    f"There is no channel {name!r} for the group {group!r}. Choose from: "
                    f"{listed(names, 30)}."
                )
            if any(name in earlier for earlier in (chosen, *found.values())):
                raise InputError(f"The channel {name!r} is in the groups twice. Name it once.")
            chosen.append(name)
        if not chosen:
            raise InputError(f"The group {group!r} has no channels.")
        found[str(group)] = tuple(chosen)
    return found


def between_groups(
    problem: Problem, groups: Mapping[str, Sequence[str]], conditional: bool, untested: int
) -> Fit:
    """Test every ordered pair of groups, on the rows that are complete.

    Args:
        groups: channels that are not in the problem are passed over.
        conditional: fit all the problem's channels, and not only those of the two groups.
        untested: lags to fit beyond the order, as Toda and Yamamoto do.
    """
    members = [np.flatnonzero(np.isin(problem.names, group)) for group in groups.values()]
    strength, p_value = np.zeros((len(groups),) * 2), np.ones((len(groups),) * 2)
    untestable, model = {}, None
    for i, j in permutations(range(len(groups)), 2):
        if empty := [name for k, name in enumerate(groups) if k in (i, j) and not len(members[k])]:
            untestable[i, j] = f"every channel of {empty[0]} is constant or missing"
            continue
        fitted = np.arange(problem.channels) if conditional else np.union1d(members[i], members[j])
        if model is None or not conditional:
            model = _Model(problem.of_channels(fitted), untested)
        outcome = model.test(*(np.searchsorted(fitted, members[k]) for k in (i, j)))
        if isinstance(outcome, str):
            untestable[i, j] = outcome
        else:
            strength[i, j], p_value[i, j] = outcome
    selected = np.ones((len(groups), len(groups), problem.order), dtype=bool)
    return Fit(strength=strength, p_value=p_value, selected=selected, untestable=untestable)


class _Model:
    """Every channel on every lag."""

    def __init__(self, problem: Problem, untested: int) -> None:
        self._order, self._gram = problem.order, problem.gram_at(problem.order + untested)
        self._whitening, self._dependences = whiten(self._gram.xx)
        self._fitted = self._whitening @ self._gram.xy.T

    def test(self, sources: Ints, targets: Ints) -> tuple[float, float] | str:
        """The index and the p-value, or why there are none."""
        gram = self._gram
        assert gram.joint is not None
        if gram.count < (needed := len(gram.xx) + 1 + len(targets) + _SPARE):
            return f"there are {gram.count} complete rows, and {needed} are needed"
        terms = (sources + gram.channels * np.arange(self._order)[:, None]).ravel()
        basis = own_directions(self._whitening, self._dependences, terms)
        # Targets that repeat one another count once.
        mixing = whiten(gram.joint[np.ix_(targets, targets)])[0]
        if not basis.shape[1] or not len(mixing):
            return "the other channels determine the sources' past, or the targets are constant"
        fitted = self._fitted[:, targets] @ mixing.T
        left, axes = np.linalg.eigh(np.eye(len(mixing)) - fitted.T @ fitted)
        added = basis.T @ fitted @ axes / np.sqrt(np.maximum(left, EXACT))
        gains = np.linalg.svd(added, compute_uv=False) ** 2
        spare = gram.count - 1 - len(self._whitening)
        return float(np.log1p(gains).sum()), _p_value(
            gains.sum(), len(mixing), basis.shape[1], spare
        )


def _p_value(trace: float, targets: int, terms: int, spare: int) -> float:
    tested, free = targets * terms, spare - targets
    spread = (free + terms - 1) * (spare - 1) / ((free - 3) * free)
    bottom = 4 + (tested + 2) / (spread - 1)
    return float(fdtrc(tested, bottom, trace * bottom * (free - 1) / (tested * (bottom - 2))))
