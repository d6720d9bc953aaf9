"""Normal equations in which terms may repeat. It needs no compiled kernel."""

import numpy as np
from scipy.linalg.lapack import dgesv

from streamgc.stats.arrays import Floats

RIDGE = 1e-11
"""As a share of each term's own sum of squares: just enough to solve with repeated terms."""


def solve(gram: Floats, products: Floats) -> Floats:
    """numpy's checks would take longer than most of these solves."""
    if not len(gram) or not products.size:
        return np.zeros(products.shape)
    ridged = gram.copy()
    ridged.ravel()[:: len(gram) + 1] = gram.diagonal() * (1 + RIDGE) + RIDGE
    *_, solution, singular = dgesv(ridged.T, products, overwrite_a=True)
    if singular:
        raise np.linalg.LinAlgError("Singular matrix")
    return np.asarray(solution)
