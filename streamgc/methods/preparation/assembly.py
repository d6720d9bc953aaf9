"""Run a method on whichever channels allow it, and put the answers back in their places."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from streamgc.errors import listed
from streamgc.methods.preparation.gaps import Part, plan_fits
from streamgc.methods.preparation.hygiene import Screening
from streamgc.methods.problem import Fit, Problem
from streamgc.methods.registry import METHODS, rows_needed
from streamgc.stats.arrays import Floats
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.fdr import discoveries

_BLANKS = {
    "strength": 0.0,
    "p_value": 1.0,
    "selected": False,
    "significant": False,
    "coefficients": 0.0,
    "score": 0.0,
}
"""The matrices of a Fit, and what each holds for a pair that was not tested."""


def fit_around_gaps(problem: Problem, method: str, options: Mapping[str, Any]) -> Fit:
    """Fit every pair that has enough unbroken rows, and decide which are significant."""
    order = problem.order
    reach = order + METHODS[method].extra_lags

    def needed(channels: int) -> int:
        return rows_needed(method, channels, order) - reach

    parts = []
    if problem.channels > 1:
        conditional = METHODS[method].conditional
        parts = plan_fits(problem.signals, reach, needed(problem.channels), conditional)
    fitted = [part.decides for part in parts if part.rows >= needed(len(part.channels))]
    family = int(sum(decides.sum() - decides.trace() for decides in fitted))
    fits = []
    for part in parts:
        size = len(part.channels)
        if part.rows < needed(size):
            reason = f"gaps leave {part.rows} usable rows, and {needed(size)} are needed"
            pairs = {(i, j): reason for i in range(size) for j in range(size) if i != j}
            fits.append(replace(_nothing(size, order), untestable=pairs))
            continue
        smaller = problem.of_channels(part.channels)
        if (others := family - size * (size - 1)) > 0:
            smaller = replace(smaller, other_pairs=others)
        if problem.progress and len(parts) > 1:
            problem.progress(len(fits), len(parts))
            smaller = replace(smaller, progress=None)
        fits.append(METHODS[method](smaller, **options))
    if problem.progress and len(parts) > 1:
        problem.progress(len(parts), len(parts))
    if len(parts) == 1 and len(parts[0].channels) == problem.channels:
        return decided(fits[0], problem.alpha)
    return decided(_joined(problem, parts, fits, METHODS[method].conditional), problem.alpha)


def restore_pairs(matrix: np.ndarray, screening: Screening, blank: float) -> np.ndarray:
    """Widen a matrix over the kept channels to all. A copy shares the links of its original."""
    origin = screening.origin
    padding = [(0, 1), (0, 1), (0, 0)][: matrix.ndim]
    wide = np.pad(matrix, padding, constant_values=blank)[np.ix_(origin, origin)]
    wide[(origin[:, None] == origin) & ~np.eye(len(origin), dtype=bool)] = blank
    return wide


def restore_channels(fit: Fit, screening: Screening) -> Fit:
    """Widen a fit of the kept channels to all, with the reason for each pair left untested."""
    if not screening.copies and not screening.unusable:
        return fit
    origin = screening.origin
    channels = len(origin)
    blanks = _BLANKS | ({"p_value": np.nan} if np.isnan(fit.p_value).any() else {})
    matrices: dict[str, Any] = {
        name: restore_pairs(matrix, screening, blank)
        for name, blank in blanks.items()
        if (matrix := getattr(fit, name)) is not None
    }
    if fit.coefficients is not None:
        # Copies divide their effect on other channels equally, and each keeps its own past.
        factors = np.ones(channels)
        factors[list(screening.copies)] = [factor for _, factor in screening.copies.values()]
        share = np.outer(1 / (factors * np.bincount(origin)[origin]), factors)
        np.fill_diagonal(share, 1.0)
        matrices["coefficients"] *= share[:, :, None]

    untestable, places = {}, origin.tolist()
    for i in range(channels):
        for j in range(channels):
            reason = screening.unusable.get(i) or screening.unusable.get(j)
            if reason is None and places[i] == places[j]:
                reason = "the two channels are the same signal"
            if i != j and (reason := reason or fit.untestable.get((places[i], places[j]))):
                untestable[i, j] = reason
    return replace(fit, untestable=untestable, **matrices)


def _nothing(channels: int, order: int) -> Fit:
    return Fit(
        strength=np.zeros((channels, channels)),
        p_value=np.ones((channels, channels)),
        selected=np.zeros((channels, channels, order), dtype=bool),
    )


def _joined(problem: Problem, parts: list[Part], fits: list[Fit], conditional: bool) -> Fit:
    """One fit, with each pair taken from the part that decides it."""
    channels = problem.channels
    whole = _nothing(channels, problem.order)
    matrices = {name: getattr(whole, name) for name in ("strength", "p_value", "selected")}
    untestable = {}
    for part, fit in zip(parts, fits, strict=True):
        source, target = np.nonzero(part.decides)
        for name, blank in _BLANKS.items():
            if (matrix := getattr(fit, name)) is not None:
                if name not in matrices:
                    matrices[name] = np.full((channels, channels, *matrix.shape[2:]), blank)
                matrices[name][part.channels[source], part.channels[target]] = matrix[
                    source, target
                ]
        for (i, j), reason in fit.untestable.items():
            if part.decides[i, j]:
                untestable[int(part.channels[i]), int(part.channels[j])] = reason
    notes = [note for fit in fits for note in fit.notes]
    if len(parts) > 1 and conditional:
        gappy = tuple(problem.names[k] for k in np.flatnonzero(problem.signals.missing))
        message = (
            f"Gaps in {listed(gappy)} leave few rows complete, so each pair is conditioned only "
            "on the channels that are present with it."
        )
        notes.append(Diagnostic("gaps", message, gappy))
    once = tuple(dict.fromkeys(notes))
    return Fit(untestable=untestable, notes=once, **matrices)


def decided(fit: Fit, alpha: float) -> Fit:
    """Blank what was not tested, and control the FDR unless the method has its own verdict."""
    tested = ~np.eye(len(fit.strength), dtype=bool)
    if fit.untestable:
        tested[tuple(zip(*fit.untestable, strict=True))] = False
    own = fit.significant

    def blanked(matrix: Floats, blank: float) -> Floats:
        return np.where(tested, matrix, blank)

    without_p_values = np.isnan(fit.p_value).any() and np.isnan(fit.p_value[tested]).all()
    return replace(
        fit,
        strength=blanked(fit.strength, 0.0),
        p_value=blanked(fit.p_value, np.nan if without_p_values else 1.0),
        significant=discoveries(fit.p_value, alpha, tested) if own is None else own & tested,
        score=None if fit.score is None else blanked(fit.score, 0.0),
    )
