"""The lasso, cut by the covariance test (Siggiridou and Kugiumtzis 2016, section II-D).

The test is that of Lockhart, Taylor, Tibshirani and Tibshirani (2014): what a term adds to y'Xb
between its knot and the next, over the noise variance, is at most F(2, n - P - 1) by chance.
"""

from functools import partial

import numpy as np
from scipy.special import fdtrc

from streamgc.methods.least_squares.cgci import fit_terms
from streamgc.methods.penalised.lasso_path import lasso_knots, lasso_path
from streamgc.methods.penalised.sparse_model import choose, price
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.gram import Gram
from streamgc.stats.tolerances import COLLINEAR, EXACT, FLAT

_MOST_TERMS = 128
_FEWEST_SPARE = 10


def lasso_covtest(problem: Problem) -> Fit:
    """Keep the terms of each target's path that pass at `alpha`; then test the sources by CGCI."""
    gram = problem.gram
    select = partial(_select, gram, _full_errors(gram), problem.alpha)
    return fit_terms(gram, np.array(problem.map(select, range(problem.channels))))


def _full_errors(gram: Gram) -> Floats | None:
    """(K,) the SSE of the full model, if the rows support one."""
    width = len(gram.xx)
    if gram.count - 1 - width < _FEWEST_SPARE:
        return None
    # The slight ridge lets dependent channels through.
    fitted = np.linalg.solve(gram.xx + COLLINEAR * gram.count * np.eye(width), gram.xy.T)
    return np.asarray(gram.yy - (fitted.T * gram.xy).sum(axis=1))


def _select(gram: Gram, errors: Floats | None, alpha: float, target: int) -> Bools:
    size = width = len(gram.xx)
    if errors is None:
        prices = price(np.full(width, alpha / width), gram.count)
        choice = choose(lasso_path, gram, target, np.arange(width) % gram.channels, prices)
        sse, size = choice.sse, len(choice.terms)
    else:
        sse = max(errors[target], EXACT * gram.yy[target], FLAT)
    spare = gram.count - 1 - size
    path, gains = lasso_knots(gram, target, max(_MOST_TERMS, 4 * gram.order))
    passed = fdtrc(2, spare, gains * spare / sse) < alpha
    return np.asarray(np.diff(path.supports, axis=0, prepend=False)[passed].any(axis=0))
