"""How far autocorrelated residuals inflate the guard's score, by Bartlett's formula.

The sum of products of two independent series has 1 + 2 sum_k rho1(k) rho2(k) times the variance
that it would have if either were white. A column of the intake's `colour` holds rho for each of a
channel's lags less its projection on those before, and last for its residual on them all.
"""

import math

import numpy as np

from streamgc.sequential.intake import COLOUR_LAGS, RECENT_ROWS, Intake
from streamgc.stats.arrays import Bools, Floats, Ints

# What is found holds for half as many samples as there have been, and at most this many.
_LONGEST_USE = 4096
_ROWS_A_TERM = 4
# Residuals are coloured if Box and Pierce's statistic, over twice the order and this many lags
# more, is so many deviations above its mean.
_MORE_LAGS, _DEVIATIONS = 5, 5.0
# The thresholds have room for this much inflation.
_HARMLESS = 1.2


def are_coloured(intake: Intake, targets: Ints, order: int) -> Bools:
    """Whether each column's residuals on its own past are autocorrelated."""
    if len(stale := _renew(intake, "target_until", targets, order)):
        series, rows = _innovations(intake, stale, order)
        colour = _autocorrelations(series[:, -1])
        intake.colour[-COLOUR_LAGS:, stale] = colour.T
        lags = min(2 * order + _MORE_LAGS, COLOUR_LAGS)
        freedom = max(lags - order, _MORE_LAGS)
        usual = freedom + _DEVIATIONS * math.sqrt(2 * freedom)
        intake.channels["coloured"][stale] = rows * np.square(colour[:, :lags]).sum(axis=1) > usual
    return np.asarray(intake.channels["coloured"][targets] > 0)


def inflation(intake: Intake, targets: Ints, sources: Ints, order: int) -> Floats:
    """For each pair, the worst factor over its source's lags. Columns are (pairs, parts)."""
    if len(stale := _renew(intake, "source_until", sources, order)):
        colour = _autocorrelations(_innovations(intake, stale, order)[0][:, :-1])
        intake.colour[:-COLOUR_LAGS, stale] = colour.reshape(len(stale), -1).T
    colour = intake.colour.reshape(order + 1, COLOUR_LAGS, -1)
    products = np.einsum("kpc,lkpc->lpc", colour[-1][:, targets], colour[:-1, :, sources])
    factor = 1 + 2 * products.max(axis=(0, 2))
    return np.where(factor > _HARMLESS, factor, 1.0)


def _renew(intake: Intake, field: str, columns: Ints, order: int) -> Ints:
    """The columns whose `field` has run out, which is set anew. None while rows are too few."""
    until, now = intake.channels[field], int(intake.clock["samples"][0])
    stale = columns[(until[columns] <= now) & (min(now, RECENT_ROWS) >= _ROWS_A_TERM * (order + 2))]
    until[stale] = now + min(now // 2, _LONGEST_USE)
    return np.unique(stale) if len(stale) > 1 else stale


def _innovations(intake: Intake, columns: Ints, order: int) -> tuple[Floats, Ints]:
    """(columns, order + 1, rows), orthonormal and 0 in gaps; and each column's complete rows."""
    now = int(intake.clock["samples"][0])
    x = intake.recent[:, columns].T.take(
        np.arange(max(now - RECENT_ROWS, 0), now), axis=1, mode="wrap"
    )
    x -= intake.channels["level"][columns, None]
    design = np.ones((len(columns), order + 2, x.shape[1] - order))
    for term, lag in enumerate([*range(1, order + 1), 0], 1):
        design[:, term] = x[:, order - lag : x.shape[1] - lag]
    whole = np.isfinite(design.sum(axis=1))
    if not whole.all():
        design = np.where(whole[:, None], design, 0.0)
    return np.linalg.qr(design.mT)[0].mT[:, 1:], whole.sum(axis=1)


def _autocorrelations(series: Floats) -> Floats:
    """Of unit vectors along the last axis, from lag 1 on; 0 past a quarter of their length."""
    size = -(-series.shape[-1] // COLOUR_LAGS) * COLOUR_LAGS + 2 * COLOUR_LAGS
    spectrum = np.fft.rfft(series, size)
    colour = np.fft.irfft(spectrum.real**2 + spectrum.imag**2, size)[..., 1 : COLOUR_LAGS + 1]
    colour[..., series.shape[-1] // 4 :] = 0
    return colour
