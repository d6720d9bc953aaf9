"""The lasso on each target's lagged terms (Haufe, Müller, Nolte and Krämer 2010, section 2.1)."""

from streamgc.methods.penalised.lasso_path import lasso_path
from streamgc.methods.penalised.sparse_network import check_penalty, fit_paths
from streamgc.methods.problem import Fit, Problem


def lasso(problem: Problem, *, penalty: float | None = None) -> Fit:
    """Minimise SSE / 2n + penalty * |b|_1 on the standardised channels.

    By default each target's model is chosen from its path, refitted and tested. With a `penalty`,
    the coefficients are the lasso's own and every source among them is a link.
    """
    check_penalty(penalty)
    return fit_paths(problem, lasso_path, penalty)
