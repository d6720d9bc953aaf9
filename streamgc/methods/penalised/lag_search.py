"""Lasso Granger++ and its group form (Bhattacharya, Bhattacharyya and Pankajakshan 2017).

Going back one lag at a time, a target's candidates are the terms kept so far and that lag of every
channel. Memory therefore follows the size of the model, not the bound on the lag.
"""

import math
from functools import partial

import numpy as np

from streamgc.methods.penalised.group_path import Groups, group_path
from streamgc.methods.penalised.lasso_path import lasso_path
from streamgc.methods.penalised.sparse_model import Solver, choose, columns, gram_of, price
from streamgc.methods.penalised.sparse_network import Model, confirm
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.tolerances import COLLINEAR, EXACT, FLAT

_PASSES = 3
_SHORTLIST = 16


def lasso_plus_plus(problem: Problem) -> Fit:
    """Find each target's terms, and so its largest lag, by lasso. `order` is the upper bound."""
    return _fit(problem, grouped=False)


def group_lasso_plus_plus(problem: Problem) -> Fit:
    """The same by group lasso, a source's lags being weighted by the root of their number."""
    return _fit(problem, grouped=True)


def _fit(problem: Problem, grouped: bool) -> Fit:
    search = partial(_search, problem.data, problem.rows, problem.order, problem.alpha, grouped)
    return confirm(problem, problem.map(search, range(problem.channels)))


def _search(x: Floats, rows: Ints, order: int, alpha: float, grouped: bool, target: int) -> Model:
    """Passes repeat because a strong, distant term hides weaker, nearer ones until it is found."""
    channels, count = x.shape[1], len(rows)
    y = x[rows, target] - x[rows, target].mean()
    other, floor = price(alpha / (channels**2 * order), count), max(EXACT * (y @ y), FLAT)

    def prices(terms: Ints) -> Floats:
        """A chance term would be taken for the largest lag; only the near own past comes cheap."""
        own = np.minimum(math.log(count) + 4 * np.log1p(terms // channels), other)
        return np.where(terms % channels == target, own, other)

    terms, basis, residual = np.empty(0, dtype=np.int64), np.empty((count, 0)), y
    criterion, unchanged = math.log(max(y @ y, floor)), 0
    for step in range(_PASSES * order):
        sse = residual @ residual
        if unchanged == order or sse <= floor:
            break
        unchanged += 1
        lag = step % order
        block, new = x[rows - lag - 1], lag * channels + np.arange(channels)
        squares = np.einsum("ij,ij->j", block, block) - block.sum(axis=0) ** 2 / count
        left = squares - ((basis.T @ block) ** 2).sum(axis=0)
        usable = left > np.maximum(COLLINEAR * squares, FLAT)
        falls = usable * (residual @ block) ** 2 / np.maximum(left, FLAT)
        # Where no new term comes near paying for itself, the solve would change nothing.
        hopeful = falls > -sse * np.expm1(-0.5 * prices(new) / count)
        if not hopeful.any():
            continue
        hopeful[np.argsort(-falls)[:_SHORTLIST]] = True
        candidates = np.union1d(terms, new[hopeful & usable])
        sources, gram = candidates % channels, gram_of(columns(x, rows, candidates), y)
        solver = _group_solver(gram.xx, sources) if grouped else lasso_path
        choice = choose(solver, gram, 0, sources, prices(candidates))
        if choice.criterion < criterion - 1e-9:
            terms, criterion, unchanged = candidates[choice.terms], choice.criterion, 0
            basis = np.linalg.qr(columns(x, rows, terms))[0]
            residual = y - basis @ (y @ basis)
    return Model(terms, gram_of(columns(x, rows, terms), y))


def _group_solver(xx: Floats, sources: Ints) -> Solver:
    groups = Groups.of(xx, sources)
    return partial(group_path, groups, np.sqrt(np.diff(groups.bounds)))
