"""One fit of one window method: the way in, for Python users and for the monitor alike."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from streamgc.arguments import check_flag
from streamgc.errors import InputError
from streamgc.methods.least_squares.reversal import survives_reversal
from streamgc.methods.preparation.assembly import fit_around_gaps, restore_channels, restore_pairs
from streamgc.methods.preparation.frozen import without_frozen
from streamgc.methods.preparation.hygiene import screen
from streamgc.methods.preparation.inputs import as_bands, as_table, check_hooks, check_settings
from streamgc.methods.preparation.signals import Signals, survey
from streamgc.methods.problem import Problem, Progress
from streamgc.methods.registry import DEFAULT_METHOD, METHODS, check_options, rows_needed
from streamgc.stats.arrays import Floats
from streamgc.stats.bands import Band
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.network import Network
from streamgc.stats.spectral import band_averages

__all__ = ["analyze", "check_options", "rows_needed"]

_DIAGNOSED_ROWS = 4096
_ORDER_ROWS = 16384
_LARGEST_RATIO = 1e100


def analyze(
    x: Any,
    method: str = DEFAULT_METHOD,
    order: int | Literal["auto"] = 5,
    alpha: float = 0.05,
    *,
    channels: Sequence[str] | None = None,
    rate: float | None = None,
    seed: int = 0,
    bands: Mapping[str, Band] | Iterable[str | Band] | None = None,
    reversal_check: bool = False,
    diagnose: bool = True,
    progress: Progress | None = None,
    executor: Executor | None = None,
    **method_options: Any,
) -> Network:
    """Find which channel drives which.

    Args:
        x: an array (samples, channels), a pandas DataFrame or an MNE Raw. NaN means missing.
        method: a name from `streamgc.methods.registry.METHODS`.
        order: the largest lag, or "auto" to choose it from the data.
        alpha: the false discovery rate over the whole network.
        channels: names for an array's columns, or a choice among a DataFrame's or a Raw's.
        rate: samples a second; a Raw knows its own.
        seed: makes a random method repeat exactly.
        bands: where to average PDC and DTF: `{"mu": (8, 13)}` in Hz, or `["alpha", "mu:8-13"]`.
            A bare range, as in `[(8, 13)]`, is named "8-13".
        reversal_check: mark the links that instantaneous mixing could explain.
        diagnose: keep the last few thousand rows, for `Network.warnings` to examine.
        progress: called as `progress(done, total)` during a long fit.
        executor: where a slow method runs its targets or pairs.
        method_options: the method's own keywords.

    Raises:
        InputError: for input that cannot be analysed, with the cause and the fix.

    Examples:
        >>> import numpy as np
        >>> from streamgc import analyze
        >>> x = np.random.default_rng(0).standard_normal((1000, 2))
        >>> x[2:, 1] += 0.8 * x[:-2, 0]  # The valve moves the flow two samples later.
        >>> network = analyze(x, channels=["valve", "flow"])
        >>> [(link.source, link.target, link.lags) for link in network.links]
        [('valve', 'flow', (2,))]
    """
    check_options(method, method_options)
    check_settings(order, alpha, seed)
    check_hooks(progress, executor)
    reversal_check = check_flag("reversal_check", reversal_check)
    diagnose = check_flag("diagnose", diagnose)
    values, names, rate = as_table(x, channels, rate)
    wanted_bands = as_bands(bands, rate)
    lags = 1 if order == "auto" else int(order)
    _check_length(values, method, lags)

    values, frozen = without_frozen(values)
    signals = survey(values)
    # A method that searches for the order must not pay for a Gram matrix at its upper bound.
    screened_at = 1 if METHODS[method].searches_order else lags
    screening = screen(
        Problem(signals, names, screened_at, float(alpha), int(seed), progress, executor)
    )
    problem, notes = screening.problem, (*frozen, *screening.notes)
    if order == "auto" and problem.channels > 1:
        lags, note = _choose_order(problem, method, len(names))
        notes = (*notes, note)
    if lags != problem.order:
        problem = replace(problem, order=lags)

    fit = restore_channels(fit_around_gaps(problem, method, method_options), screening)
    assert fit.significant is not None
    coefficients = _in_units(fit.coefficients, signals.scale)
    spectra, suspect = {}, None
    if wanted_bands and rate:
        if (model := coefficients) is None:
            stand_in = restore_channels(fit_around_gaps(problem, DEFAULT_METHOD, {}), screening)
            model = _in_units(stand_in.coefficients, signals.scale)
        if model is None:  # Nothing could be fitted.
            model = np.zeros(fit.selected.shape)
        spectra = band_averages(model, wanted_bands, rate)
    if reversal_check:
        passed = survives_reversal(problem, METHODS[method].conditional)
        suspect = fit.significant & ~restore_pairs(passed, screening, False)
    examine = None
    if diagnose and problem.channels:
        examine = partial(_diagnose, _latest(problem.signals), problem.names, lags, rate)
    return Network(
        channels=names,
        method=method,
        order=lags,
        alpha=float(alpha),
        samples=len(values),
        strength=fit.strength,
        p_value=fit.p_value,
        significant=fit.significant,
        selected=fit.selected,
        coefficients=coefficients,
        untestable=fit.untestable,
        notes=(*notes, *fit.notes),
        bands=spectra,
        mixing_suspect=suspect,
        ranking=fit.score,
        examine=examine,
    )


def _check_length(values: np.ndarray, method: str, order: int) -> None:
    samples, channels = values.shape
    if samples < (needed := rows_needed(method, channels, order)):
        fix = "Give more data" + (" or lower the order." if order > 1 else ".")
        if channels > samples > 1:
            fix += " Rows must be samples and columns channels."
        raise InputError(
            f"Method {method} needs at least {needed} rows for {channels} channels at order "
            f"{order}, and the data has {samples}. {fix}"
        )


def _latest(signals: Signals) -> Floats:
    """The last rows, standardised, which are all that the diagnosis would look at."""
    rows = signals.read(max(len(signals) - _DIAGNOSED_ROWS, 0), len(signals))
    return rows.copy() if len(signals) > _DIAGNOSED_ROWS else rows


def _choose_order(problem: Problem, method: str, channels: int) -> tuple[int, Diagnostic]:
    from streamgc.methods.order import choose_order

    choice = choose_order(problem.signals.read(0, min(_ORDER_ROWS, len(problem.signals))))
    order, how = choice.order, choice.how
    while order > 1 and rows_needed(method, channels, order) > len(problem.signals):
        order -= 1
        how = f"order {order} is the most that {method} can fit to these rows"
    return order, Diagnostic("order_chosen", f"Chosen from the data: {how}.")


def _in_units(coefficients: Floats | None, scale: Floats) -> Floats | None:
    """Undo the standardisation."""
    if coefficients is None:
        return None
    scale = np.where(scale > 0, scale, 1.0)
    with np.errstate(over="ignore"):
        ratio = np.minimum(scale[:, None] / scale, _LARGEST_RATIO)
    return (coefficients.transpose(1, 2, 0) * ratio[:, None]).transpose(2, 0, 1)


def _diagnose(
    x: Floats, channels: tuple[str, ...], order: int, rate: float | None
) -> tuple[Diagnostic, ...]:
    from streamgc.stats.diagnose import diagnose

    return diagnose(x, channels, order, rate)
