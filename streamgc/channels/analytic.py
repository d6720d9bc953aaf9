"""Complex signals that hold only one side of the spectrum, as a Hilbert transform leaves them."""

from collections.abc import Sequence

import numpy as np

from streamgc.channels.spectral_lines import mean_power, unbroken
from streamgc.errors import listed
from streamgc.stats.diagnostic import Diagnostic

_LONGEST, _SHORTEST = 256, 32
_KAISER, _HEARD = 14.0, 1e-9
"""This taper leaks far less than this share of the peak, below which no frequency counts."""
_ONE_SIDED = 100.0
"""The median ratio of the power at a frequency to that at its negative. A sharp complex resonance
gives 6, and a carrier in noise 1."""


def analytic_signals(x: np.ndarray, names: Sequence[str]) -> list[Diagnostic]:
    """A warning if any of the complex (samples, channels) `x` is analytic. NaN is missing."""
    x = np.asarray(x, np.complex128)
    present = np.abs(x) < 1e100
    usable = np.flatnonzero(2 * present.sum(axis=0) > present.sum(axis=0).max(initial=0))
    stretches = unbroken(np.asarray(present[:, usable].all(axis=1)))
    if not len(usable) or (length := min(np.diff(stretches).max(initial=0), _LONGEST)) < _SHORTEST:
        return []
    power = mean_power(x.T[usable], stretches, np.kaiser(length, _KAISER), length)[0] + 1e-300
    half = np.arange(1, (length + 1) // 2)
    ups, downs = power[:, half], power[:, -half]
    heard = (louder := np.maximum(ups, downs)) >= _HEARD * louder.max(axis=1, keepdims=True)
    ratios = np.nanmedian(np.where(heard, np.log(ups) - np.log(downs), np.nan), axis=1)
    if not (chosen := tuple(names[k] for k in usable[np.abs(ratios) > np.log(_ONE_SIDED)])):
        return []
    message = (
        f"Half of the spectrum is empty in {listed(chosen, 4)}, as in the analytic signal of a "
        "Hilbert transform. Each value then holds some of the future, so links can be false or "
        "appear both ways. Give the real parts, which hold all that is there; for one rhythm, "
        "give the unfiltered recording and ask for its band."
    )
    return [Diagnostic("analytic_signal", message, chosen)]
