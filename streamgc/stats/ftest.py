"""The p-value of a nested least-squares comparison."""

import math

import numpy as np
from scipy.special import fdtrc

from streamgc.stats.arrays import Floats, Ints
from streamgc.stats.jit import kernel

_MANY = 1000


def f_test(gain: Floats, tested: Ints | int, spare: Ints | int) -> Floats:
    """The p-value of `gain` = SSE_R / SSE_U - 1, on `tested` and `spare` degrees of freedom."""
    if gain.size < _MANY:
        return np.asarray(fdtrc(tested, spare, gain * spare / tested))
    gains = gain.flatten()
    tops, bottoms = (np.full(gain.shape, each, dtype=np.int64).ravel() for each in (tested, spare))
    p_values = np.empty(gain.size)
    _small_gains(gains, tops, bottoms, p_values)
    rest = np.flatnonzero(p_values < 0)
    p_values[rest] = fdtrc(tops[rest], bottoms[rest], gains[rest] * bottoms[rest] / tops[rest])
    return p_values.reshape(gain.shape)


@kernel
def _small_gains(gains: Floats, tested: Ints, spare: Ints, out: Floats) -> None:
    """Most p-values of a large network, to ten digits and several times faster; -1 for the rest.

    The p-value is the incomplete beta function I_x(a, b) at x = 1 / (1 + gain), a = spare / 2,
    b = tested / 2. Raising b by one adds x^a (1 - x)^b / (b B(a, b)), starting from b = 0 or 1/2.
    I_x(a, 1/2) is the integral from -ln x up of exp(-(a - 1/4) t) / sqrt(2 sinh(t / 2)), and the
    series of that root in t turns it into incomplete gamma functions.
    """
    for k in range(len(gains)):
        a, reach, rest = spare[k] / 2, math.log1p(gains[k]), gains[k] / (1 + gains[k])
        if a < 50 or reach > 0.2 or a * reach > 500:
            out[k] = -1.0
            continue
        if tested[k] % 2:
            rate = a - 0.25
            z = rate * reach
            # Incomplete and complete gamma functions of 1/2, 3/2, ..., over sqrt(pi).
            tail, whole, edge = math.erfc(math.sqrt(z)), 1.0, math.sqrt(z / math.pi) * math.exp(-z)
            total, norm, power, b, step = tail, 1.0, 1.0, 0.5, edge
            for weight in (-1 / 48, 1 / 2560, -61 / 7741440):
                tail = (b + 1) * (b * tail + step) + step * z
                whole, step, power = whole * b * (b + 1), step * z * z, power / (rate * rate)
                total += weight * power * tail
                norm += weight * power * whole
                b += 2
            total, b = total / norm, 0.5
            term = 2 * edge / norm * math.sqrt(rest / (reach * math.sqrt(1 + gains[k]) + 1e-300))
        else:
            total, b, term = 0.0, 0.0, math.exp(-a * reach)
        for _ in range(tested[k] // 2):
            total += term
            term *= rest * (a + b) / (b + 1)
            b += 1
        out[k] = min(total, 1.0)
