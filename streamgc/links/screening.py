"""Narrows each target's possible sources to a few, from one Gram matrix that all targets share."""

import math
from importlib import import_module

import numpy as np
from scipy.linalg import blas

from streamgc.channels.prepare import Prepared
from streamgc.links.constants import (
    DISTANT_PRICE,
    DISTANT_SOURCES,
    FURTHEST,
    LAGGED_PAIRS,
    LENIENCE,
    MOST_OFFERED,
    MOST_SOURCES,
    REACH,
    ROWS_A_DISTANT_LAG,
    SINGLE_LAGS,
    STEP_ROWS,
    STEP_SHARE,
)
from streamgc.links.own_past import Target
from streamgc.links.regression import choose
from streamgc.links.terms import Past, Term, spans
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.ridged import solve

TARGETS_AT_ONCE = 8
MANY_SPECTRA = 16
"""From so many channels on, SciPy's quicker transforms are worth their import."""


def source_spans(channels: int, reach: int) -> list[tuple[int, int]]:
    """The ranges of lags in which a source is offered."""
    reach = min(REACH, reach)
    choices = [spans(reach), spans(reach, 2, 4), spans(min(reach, 16), 1, 4)]
    return next((s for s in choices if channels * len(s) <= MOST_OFFERED), choices[-1])


def source_price(terms: int) -> float:
    """The likelihood ratio that the best of so many terms seldom reaches by chance."""
    return 2 * math.log(terms) + 2


def step_counts(data: Prepared) -> dict[int, int]:
    """The channels that move in steps, as an input that someone sets does, and their steps."""
    found, few = {}, max(2, round(STEP_ROWS * len(data.rows)))
    for channel, is_switch in enumerate(data.switches):
        squares = np.diff(data.values[channel]) ** 2
        if is_switch:
            found[channel] = int(np.count_nonzero(squares))
        elif (largest := np.partition(squares, -few)[-few:]).sum() > STEP_SHARE * squares.sum():
            found[channel] = int(np.count_nonzero(largest > largest.max() / 16))
    return found


def furthest_lag(channels: int, rows: int) -> int:
    return min(FURTHEST, rows // ROWS_A_DISTANT_LAG, max(REACH, LAGGED_PAIRS // channels**2))


def distant_lags(errors: Floats, rows: np.ndarray, allowed: Bools) -> dict[int, list[Term]]:
    """For each target, the lags at which another channel's errors correlate sharply with its own.

    `errors` is (K, rows) with unit norms. `rows` numbers them, leaving out the gaps.
    """
    channels, count = errors.shape
    furthest = furthest_lag(channels, count)
    if furthest <= SINGLE_LAGS:
        return {}
    fft = import_module("scipy.fft" if channels >= MANY_SPECTRA else "numpy.fft")
    # Spectra of short pieces, summed, cost far less than a correlation of each whole pair.
    piece = 1 << (furthest - 1).bit_length()
    pieces = int(rows[-1] - rows[0]) // piece + 1
    spread = np.zeros((channels, (pieces + 1) * piece), np.float32)
    spread[:, rows - rows[0]] = errors
    spectra = fft.rfft(spread.reshape(channels, -1, piece), 2 * piece).transpose(2, 0, 1)
    signs = (1 - 2 * (np.arange(piece + 1, dtype=np.float32) % 2))[:, None, None]
    earlier = np.ascontiguousarray(spectra[:, :, :-1].conj().transpose(0, 2, 1))
    later = np.ascontiguousarray(spectra[:, :, :-1] + signs * spectra[:, :, 1:])
    least = math.sqrt((source_price(channels * furthest) + DISTANT_PRICE) / count)
    found = {}
    for first in range(0, channels, TARGETS_AT_ONCE):
        products = (later[:, first : first + TARGETS_AT_ONCE] @ earlier).transpose(1, 2, 0)
        for target, product in enumerate(products, first):
            sizes = np.abs(fft.irfft(product)[:, SINGLE_LAGS + 1 : furthest + 1])
            peaks = sizes.max(axis=1) * allowed[:, target]
            best = [i for i in np.argsort(-peaks)[:DISTANT_SOURCES].tolist() if peaks[i] > least]
            found[target] = [Term(i, *[int(sizes[i].argmax()) + SINGLE_LAGS + 1] * 2) for i in best]
    return found


def shortlists(
    past: Past,
    shared: Floats,
    targets: list[Target],
    terms: list[Term],
    allowed: Bools,
) -> dict[int, list[int]]:
    """Each target's likely sources. Terms of channels beyond `allowed` are factors, always in."""
    terms = sorted(terms, key=lambda term: term.channel < len(allowed))
    errors = np.zeros((len(targets), len(past)))
    for row, target in zip(errors, targets, strict=True):
        row[target.rows] = target.errors * target.weights
    width = len(shared) + len(terms)
    gram, products = np.zeros((width, width), order="F"), np.zeros((width, len(targets)))
    for rows, design in past.pieces(terms, shared):
        gram = blas.dsyrk(1.0, design.T, 1.0, gram, trans=1, overwrite_c=True)
        products += design @ errors[:, rows].T
    fixed = len(shared) + sum(term.channel >= len(allowed) for term in terms)
    # In place and one triangle only, since this matrix is the largest thing that a fit holds.
    corner = np.triu(gram[:fixed, :fixed])
    explained = solve(corner + np.triu(corner, 1).T, gram[:fixed, fixed:]).T
    products = (products[fixed:] - explained @ products[:fixed]).T
    shares, gram = gram[:fixed, fixed:], gram[fixed:, fixed:].T
    for term, row in enumerate(gram):
        row[: term + 1] -= explained[: term + 1] @ shares[:, term]
        gram[:term, term] = row[:term]
    sources = np.array([term.channel for term in terms[fixed - len(shared) :]])
    price = source_price(len(sources)) - LENIENCE
    found = {}
    for target, product, error in zip(targets, products, errors, strict=True):
        # The Gram matrix has every row, and the target may report in only some of them.
        chosen = choose(
            gram,
            product * math.sqrt(len(past) / len(target.rows)),
            float(error @ error),
            len(target.rows),
            given=np.flatnonzero(sources == target.channel),
            sources=sources,
            prices=np.where(allowed[sources, target.channel], price, np.inf),
            most_sources=MOST_SOURCES,
        )
        found[target.channel] = list(dict.fromkeys(sources[chosen].tolist()))
    return found
