"""The group lasso, a source's lags being one group (Haufe, Müller, Nolte and Krämer 2010, 3.2)."""

from functools import partial

import numpy as np

from streamgc.methods.penalised.group_path import Groups, group_path
from streamgc.methods.penalised.lasso_path import Path
from streamgc.methods.penalised.sparse_network import check_penalty, fit_paths
from streamgc.methods.problem import Fit, Problem
from streamgc.stats.gram import Gram


def group_lasso(problem: Problem, *, penalty: float | None = None) -> Fit:
    """Minimise SSE / 2n + penalty * (sum over sources of |b|_2); `penalty` is as in `lasso`."""
    check_penalty(penalty)
    xx = problem.gram.xx
    groups = Groups.of(xx, np.arange(len(xx)) % problem.channels)
    return fit_paths(problem, partial(_path, groups), penalty)


def _path(groups: Groups, gram: Gram, target: int, most: int, lowest: float = 0.0) -> Path:
    # The paper puts all K channels' own lags in one group. If they are of like size, that presses
    # on each as this weight does, and the targets can be solved apart.
    weights = np.ones(gram.channels)
    weights[target] = gram.channels**-0.5
    return group_path(groups, weights, gram, target, most, lowest)
