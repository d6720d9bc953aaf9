"""Which channels take part in an exact linear relation."""

import numpy as np

from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.tolerances import DEPENDENT_SHARE, INVOLVED


def dependent_channels(covariance: Floats) -> Bools:
    """(K,) from the covariance of standardised channels. A relation takes at least two."""
    count = len(covariance)
    try:  # Far cheaper than eigenvectors, and nearly always enough.
        np.linalg.cholesky(covariance - DEPENDENT_SHARE * np.eye(count))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(covariance)
        weight = (vectors[:, values < DEPENDENT_SHARE] ** 2).sum(axis=1)
        found = (weight > INVOLVED) & (covariance.diagonal() > DEPENDENT_SHARE)
        return np.asarray(found & (found.sum() > 1))
    return np.zeros(count, dtype=bool)
