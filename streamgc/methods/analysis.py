"""One fit of one window method: the way in, for Python users and for the monitor alike."""

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from streamgc.arguments import check_count, check_flag
from streamgc.channels.analytic import analytic_signals
from streamgc.channels.stated import Kinds, Stated
from streamgc.errors import InputError
from streamgc.methods.examination import Examination
from streamgc.methods.least_squares.complex_pairs import as_parts, complex_pairwise
from streamgc.methods.least_squares.groups import GROUP_METHODS, as_groups, between_groups
from streamgc.methods.least_squares.reversal import survives_reversal
from streamgc.methods.noise import noise_covariance
from streamgc.methods.preparation.assembly import (
    decided,
    fit_around_gaps,
    restore_channels,
    restore_pairs,
)
from streamgc.methods.preparation.frozen import without_frozen
from streamgc.methods.preparation.hygiene import Screening, screen
from streamgc.methods.preparation.shared import without_shared
from streamgc.methods.preparation.signals import Signals, survey
from streamgc.methods.preparation.strays import without_strays
from streamgc.methods.problem import Fit, Problem, Progress
from streamgc.methods.registry import DEFAULT_METHOD, METHODS, check_options, rows_needed
from streamgc.stats.arrays import Floats
from streamgc.stats.bands import Band
from streamgc.stats.diagnostic import EXAMINED_ROWS, Diagnostic
from streamgc.stats.network import Network
from streamgc.stats.spectral import Spectra
from streamgc.tables.inputs import as_bands, as_table, check_hooks, check_settings
from streamgc.tables.table import Table

__all__ = ["analyze", "check_options", "rows_needed"]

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
    spectrum: bool = False,
    groups: Mapping[str, Iterable[str | int]] | None = None,
    filter: str | Sequence[str] | None = None,
    keep_strays: bool = False,
    kind: Kinds = None,
    trial: str | None = None,
    keep_evoked: bool = False,
    reversal_check: bool = False,
    diagnose: bool = True,
    as_flags: bool = False,
    progress: Progress | None = None,
    executor: Executor | None = None,
    **method_options: Any,
) -> Network:
    """Find which channel drives which.

    Args:
        x: an array (samples, channels), a DataFrame, an MNE Raw, or trials: a list of those,
            a 3-D array or MNE Epochs. NaN means missing. Only `pairwise` takes complex values.
        method: a name from `streamgc.methods.registry.METHODS`.
        order: the largest lag, or "auto" to choose it from the data.
        alpha: the false discovery rate over the whole network.
        channels: names for an array's columns, or a choice among a DataFrame's or a Raw's.
        rate: samples a second; a Raw knows its own.
        seed: makes a random method repeat exactly.
        bands: where to average the spectra: `{"mu": (8, 13)}` in Hz, or `["alpha", "mu:8-13"]`.
            A bare range, as in `[(8, 13)]`, is named "8-13".
        spectrum: keep what `Network.spectrum` needs, as `bands` does too.
        groups: test sets of channels, not single ones: `{"left": ["C3", "P3"], "right": ...}`.
        filter: as on the command line, such as `"highpass:1,decimate:2"` or `"increase@meter"`.
        keep_strays: keep short runs of far readings, which are otherwise gaps.
        kind: as in `find_links`. Here it decides which channels are warned of, and changes none.
            A bare word is the method `surrogate`'s own option of this name.
        trial: the column of a frame that names each row's trial or unit, or "none".
        keep_evoked: leave the trials' mean response in them.
        reversal_check: mark the links that instantaneous mixing could explain.
        diagnose: keep the last few thousand rows, for `Network.warnings` to examine.
        as_flags: spell the warnings' advice as the command line's flags, not as keywords.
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
    if method == "surrogate" and isinstance(kind, str) and "=" not in kind:
        kind, method_options["kind"] = None, kind
    check_settings(order, alpha, seed)
    check_hooks(progress, executor)
    reversal_check = check_flag("reversal_check", reversal_check)
    diagnose, as_flags = check_flag("diagnose", diagnose), check_flag("as_flags", as_flags)
    spectrum, stated = check_flag("spectrum", spectrum), Stated.of(kind, keep_strays)
    table = as_table(
        x, channels, rate, trial=trial, keep_evoked=keep_evoked, complex_ok=True, filter=filter
    )
    if mistake := stated.unmatched(table.names):
        raise InputError(mistake)
    wanted_bands = as_bands(bands, table.rate)
    by_channel = bool(wanted_bands or spectrum or reversal_check)
    sets = {} if groups is None else as_groups(groups, table.names)
    method = _method_for(method, table, bool(sets), by_channel)
    lags = 1 if order == "auto" else int(order)
    _check_length(table.values, method, lags)

    signals, names, notes = _surveyed(table, lags, stated.keep_strays)
    # A method that searches for the order must not pay for a Gram matrix at its upper bound.
    screened_at = 1 if METHODS[method].searches_order else lags
    problem = Problem(signals, names, screened_at, float(alpha), int(seed), progress, executor)
    screening = None if np.iscomplexobj(table.values) else screen(problem, keep_copies=bool(sets))
    notes = (*table.notes, *notes, *(screening.notes if screening else ()))
    if diagnose and screening is None:
        notes = (*notes, *analytic_signals(table.values[-EXAMINED_ROWS:], table.names))
    problem = screening.problem if screening else problem
    kinds = stated.kinds_of(problem.names)
    if "shared" in METHODS[method].allows_for and problem.channels > 1:
        left, shared = without_shared(
            problem.signals, problem.names, lags, table.rate, table.times, kinds
        )
        if shared:
            problem, notes = replace(problem, signals=left), (*notes, *shared)
    if order == "auto" and problem.channels > 1:
        lags, note = _choose_order(problem, method, len(table.names))
        notes = (*notes, note)
    if lags != problem.order:
        problem = replace(problem, order=lags)

    spectra = suspect = linked = None
    if screening is None:
        fit = decided(complex_pairwise(problem), problem.alpha)
    elif sets:
        untested = method_options.get("integration", METHODS[method].extra_lags)
        untested = check_count("integration", untested, 0, 2)
        fit = between_groups(problem, sets, METHODS[method].conditional, untested)
        fit = decided(fit, problem.alpha)
    else:
        kept = fit_around_gaps(problem, method, method_options)
        fit, linked = restore_channels(kept, screening), kept.significant
        if wanted_bands or spectrum:
            spectra = _spectra(problem, kept, screening, signals.scale, table.rate)
        if reversal_check:
            passed = survives_reversal(problem, METHODS[method].conditional)
            suspect = fit.significant & ~restore_pairs(passed, screening, False)
            linked = None
    examine = None
    if diagnose and problem.channels:
        examined = signals.take(problem.signals.columns)
        allowed = METHODS[method].allows_for
        examine = Examination.of(
            examined, problem.names, lags, table.rate, allowed, as_flags, kinds, linked
        )
    assert fit.significant is not None
    return Network(
        channels=tuple(sets) or table.names,
        method=method,
        order=lags,
        alpha=float(alpha),
        samples=table.samples,
        strength=fit.strength,
        p_value=fit.p_value,
        significant=fit.significant,
        selected=fit.selected,
        coefficients=_in_units(fit.coefficients, signals.scale),
        untestable=fit.untestable,
        notes=tuple(note if as_flags else note.in_python() for note in (*notes, *fit.notes)),
        bands=spectra.by_band(wanted_bands) if spectra and wanted_bands else {},
        spectrum=spectra,
        groups=sets,
        mixing_suspect=suspect,
        ranking=fit.score,
        examine=examine,
    )


def _method_for(method: str, table: Table, grouped: bool, by_channel: bool) -> str:
    """The method to use, if one goes with what else was asked for."""
    is_complex = np.iscomplexobj(table.values)
    if is_complex and (method != "pairwise" or grouped):
        raise InputError(
            f"The data is complex, and {'groups need' if grouped else method + ' needs'} real "
            "numbers. Use the method pairwise, or give the real and imaginary parts as channels."
        )
    if by_channel and (is_complex or grouped):
        raise InputError(
            "Bands, spectra and the reversal check are for single real channels, not for "
            f"{'groups' if grouped else 'complex signals'}. Leave them out."
        )
    if grouped and method not in (DEFAULT_METHOD, *GROUP_METHODS):
        raise InputError(f"Method {method} cannot test groups. Use {', '.join(GROUP_METHODS)}.")
    return GROUP_METHODS[0] if grouped and method == DEFAULT_METHOD else method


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


def _surveyed(
    table: Table, order: int, keep_strays: bool
) -> tuple[Signals, tuple[str, ...], tuple[Diagnostic, ...]]:
    """The real signals without their faulty readings, their names, and notes on those."""
    values, names = table.values, table.names
    if np.iscomplexobj(values):
        values, names = as_parts(values), tuple(name for name in names for _ in range(2))
    values, frozen = without_frozen(values)
    if keep_strays:
        return survey(values), names, frozen
    signals, strays = without_strays(survey(values), names, order)
    return signals, names, (*frozen, *strays)


def _choose_order(problem: Problem, method: str, channels: int) -> tuple[int, Diagnostic]:
    from streamgc.methods.order import choose_order

    choice = choose_order(problem.signals.read(0, min(_ORDER_ROWS, len(problem.signals))))
    order, how = choice.order, choice.how
    while order > 1 and rows_needed(method, channels, order) > len(problem.signals):
        order -= 1
        how = f"order {order} is the most that {method} can fit to these rows"
    return order, Diagnostic("order_chosen", f"Chosen from the data: {how}.")


def _spectra(
    problem: Problem, fit: Fit, screening: Screening, scale: Floats, rate: float | None
) -> Spectra:
    """A method with no linear model of all the channels borrows the default one's."""
    if fit.coefficients is None:
        fit = fit_around_gaps(problem, DEFAULT_METHOD, {})
    # It is still None where nothing could be fitted.
    model = np.zeros(fit.selected.shape) if fit.coefficients is None else fit.coefficients
    wide = _in_units(
        restore_channels(replace(fit, coefficients=model), screening).coefficients, scale
    )
    assert wide is not None
    noise = noise_covariance(problem.signals, model) if model.any() else np.eye(len(model))
    return Spectra(wide, model, noise, screening.origin, rate)


def _in_units(coefficients: Floats | None, scale: Floats) -> Floats | None:
    """Undo the standardisation."""
    if coefficients is None:
        return None
    scale = np.where(scale > 0, scale, 1.0)
    with np.errstate(over="ignore"):
        ratio = np.minimum(scale[:, None] / scale, _LARGEST_RATIO)
    return (coefficients.transpose(1, 2, 0) * ratio[:, None]).transpose(2, 0, 1)
