"""Normal equations in which terms may repeat. It needs no compiled kernel."""

import numpy as np

from streamgc.stats.arrays import Floats

RIDGE = 1e-11
"""As a share of each term's own sum of squares: just enough to solve with repeated terms."""


def solve(gram: Floats, products: Floats) -> Floats:
    ridged = gram.copy()
    ridged.flat[:: len(gram) + 1] = gram.diagonal() * (1 + RIDGE) + RIDGE
    return np.asarray(np.linalg.solve(ridged, products), dtype=np.float64)
