"""How far autocorrelated residuals inflate the guard's score, by Bartlett's formula.

The sum of products of two independent series has 1 + 2 sum_k rho1(k) rho2(k) times the variance
that it would have if either were white. A column of the intake's `colour` holds rho for each of a
channel's lags less its projection on those before, and last for its residual on them all.
A complex channel has complex rho, whose real and imaginary parts are in its two columns.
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
    """Whether each target's residuals on its own past are autocorrelated.

    Here and below, columns are (pairs, parts).
    """
    if len(stale := _renew(intake, "target_until", targets, order)):
        series, rows = _innovations(intake, stale, order)
        colour = _autocorrelations(series[:, -1])
        _keep(intake.colour[-COLOUR_LAGS:], stale, colour)
        lags = min(2 * order + _MORE_LAGS, COLOUR_LAGS)
        freedom = max(lags - order, _MORE_LAGS)
        usual = freedom + _DEVIATIONS * math.sqrt(2 * freedom)
        found = rows * np.square(np.abs(colour[:, :lags])).sum(axis=1) > usual
        intake.channels["coloured"][stale] = found[:, None]
    return np.asarray(intake.channels["coloured"][targets[:, 0]] > 0)


def inflation(intake: Intake, targets: Ints, sources: Ints, order: int) -> Floats:
    """For each pair, the worst factor over its source's lags."""
    if len(stale := _renew(intake, "source_until", sources, order)):
        colour = _autocorrelations(_innovations(intake, stale, order)[0][:, :-1])
        _keep(intake.colour[:-COLOUR_LAGS], stale, colour.reshape(len(stale), -1))
    colour = intake.colour.reshape(order + 1, COLOUR_LAGS, -1)
    products = np.einsum("kpc,lkpc->lp", colour[-1][:, targets], colour[:-1, :, sources])
    factor = 1 + 2 * products.max(axis=0)
    return np.where(factor > _HARMLESS, factor, 1.0)


def recent_rows(intake: Intake, columns: Ints) -> np.ndarray:
    """(channels, rows) latest readings less their level, oldest first.

    `columns` is (channels, parts), and two parts make one complex value.
    """
    now = int(intake.clock["samples"][0])
    rows = np.arange(max(now - RECENT_ROWS, 0), now)
    x = (
        intake.recent[:, columns].take(rows, axis=0, mode="wrap")
        - intake.channels["level"][columns]
    )
    return np.asarray((x[..., 0] if columns.shape[1] == 1 else x[..., 0] + 1j * x[..., 1]).T)


def _keep(kept: Floats, columns: Ints, colour: np.ndarray) -> None:
    for column, part in zip(columns.T, (colour.real, colour.imag), strict=False):
        kept[:, column] = part.T


def _renew(intake: Intake, field: str, columns: Ints, order: int) -> Ints:
    """The channels whose `field` has run out, which is set anew. None while rows are too few."""
    until, now = intake.channels[field], int(intake.clock["samples"][0])
    enough = min(now, RECENT_ROWS) >= _ROWS_A_TERM * (order + 2)
    stale = columns[(until[columns[:, 0]] <= now) & enough]
    until[stale] = now + min(now // 2, _LONGEST_USE)
    return stale[np.unique(stale[:, 0], return_index=True)[1]] if len(stale) > 1 else stale


def _innovations(intake: Intake, columns: Ints, order: int) -> tuple[np.ndarray, Ints]:
    """(channels, order + 1, rows), orthonormal and 0 in gaps; and each channel's complete rows."""
    x = recent_rows(intake, columns)
    design = np.ones((len(columns), order + 2, x.shape[1] - order), x.dtype)
    for term, lag in enumerate([*range(1, order + 1), 0], 1):
        design[:, term] = x[:, order - lag : x.shape[1] - lag]
    whole = np.isfinite(design.sum(axis=1))
    if not whole.all():
        design = np.where(whole[:, None], design, 0.0)
    return np.linalg.qr(design.mT)[0].mT[:, 1:], whole.sum(axis=1)


def _autocorrelations(series: np.ndarray) -> np.ndarray:
    """Of unit vectors along the last axis, from lag 1 on; 0 past a quarter of their length."""
    size = -(-series.shape[-1] // COLOUR_LAGS) * COLOUR_LAGS + 2 * COLOUR_LAGS
    is_complex = np.iscomplexobj(series)
    spectrum = (np.fft.fft if is_complex else np.fft.rfft)(series, size)
    power = spectrum.real**2 + spectrum.imag**2
    colour = (np.fft.ifft if is_complex else np.fft.irfft)(power, size)[..., 1 : COLOUR_LAGS + 1]
    colour[..., series.shape[-1] // 4 :] = 0
    return colour
