"""Checks on what `analyze` is given, and its data, of whatever kind, as one table."""

import math
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np

from streamgc.arguments import as_number, check_flag, check_ordered, check_share, is_frame, is_whole
from streamgc.errors import InputError, listed
from streamgc.ingest.block import numbered_names
from streamgc.limits import MAX_CHANNELS, MAX_ORDER
from streamgc.stats.bands import Band, checked_band, parse_bands
from streamgc.stats.diagnostic import Diagnostic, in_python
from streamgc.tables.from_mne import is_mne, mne_starts, mne_tables
from streamgc.tables.overlaps import without_overlaps
from streamgc.tables.parted import by_gaps, shared_after_gaps
from streamgc.tables.table import Table
from streamgc.tables.trials import joined_trials

__all__ = ["Table", "as_bands", "as_table", "check_hooks", "check_settings"]


def as_table(
    x: Any,
    channels: Sequence[str] | None,
    rate: float | None,
    *,
    trial: str | None = None,
    keep_evoked: bool = False,
    complex_ok: bool = False,
    filter: str | Sequence[str] | None = None,
) -> Table:
    """An array, a frame, an MNE object or trials of any of them, as one table.

    Args:
        channels: names the columns of an array, and picks from data that has names already.
        trial: the column of a frame that names each row's trial or unit, or "none".
        keep_evoked: leave the trials' mean response in them.
        complex_ok: let complex arrays through.
        filter: is applied to every trial before they are joined, or to the one series.
    """
    if isinstance(x, Table):
        return _filtered([x], filter)[0]
    if isinstance(channels, str):
        channels = channels.split(",")
    if channels is not None:
        check_ordered("channels", channels)
    names = None if channels is None else [str(name) for name in channels]
    if rate is not None and not 0 < as_number(rate) < math.inf:
        raise InputError(f"rate must be a positive number of samples a second, not {rate!r}.")
    if trial not in (None, "none") and not is_frame(x):
        raise InputError("trial names a column, so it needs a frame. Give other trials as a list.")
    keep_evoked = check_flag("keep_evoked", keep_evoked)
    if type(x) is np.ndarray and x.ndim == 2 and x.dtype.kind == "f" and filter is None:
        table = _named(x, names, None if rate is None else float(rate))
        _check_channels(table)
        is_upright = names is not None or len(x) >= len(table.names)
        if is_upright and (trial or not shared_after_gaps(table)):
            return table  # The monitor's every window comes this way.
    parts = _tables(
        x, names, None if rate is None else float(rate), None if trial is None else str(trial)
    )
    if not complex_ok and any(np.iscomplexobj(part.values) for part in parts):
        raise InputError(
            "The data must be real numbers: only method 'pairwise' and SequentialTest take "
            "complex signals."
        )
    if parts:
        _check_channels(parts[0])
    is_one = len(parts) == 1 and not _is_trials(x)
    if is_one and trial is None:
        parts = by_gaps(parts[0])
    starts = mne_starts(x) if is_mne(x) and not is_one else None
    parts = _filtered(without_overlaps(list(_alike(parts)), starts), filter)
    table = (
        parts[0]
        if is_one and len(parts) == 1
        else joined_trials(parts, keep_evoked=keep_evoked, announce=is_one or is_frame(x))
    )
    if names is None and not is_mne(x):
        table = table.noting(*_transposition(parts))
    if not table.notes:
        return table
    return replace(table, notes=tuple(note.in_python() for note in table.notes))


def _filtered(parts: list[Table], specs: str | Sequence[str] | None) -> list[Table]:
    if specs is None:
        return parts
    from streamgc.tables.filtering import filtered

    try:
        return filtered(parts, specs)
    except InputError as error:
        raise InputError(in_python(str(error))) from None


def _is_trials(x: Any) -> bool:
    if isinstance(x, np.ndarray) and x.dtype != object:
        return x.ndim == 3
    if (isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.ndim)) and len(x):
        first = x[0]
        nested = isinstance(first, list | tuple) and first and isinstance(first[0], list | tuple)
        return bool(
            nested
            or getattr(first, "ndim", 0) == 2
            or is_mne(first)
            or hasattr(type(first), "columns")
        )
    return hasattr(x, "events") if is_mne(x) else not is_frame(x) and getattr(x, "ndim", 0) == 3


def _tables(x: Any, names: list[str] | None, rate: float | None, trial: str | None) -> list[Table]:
    if is_mne(x):
        return [replace(part, values=_as_array(part.values)) for part in mne_tables(x, names, rate)]
    if is_frame(x):
        from streamgc.tables.from_frames import frame_tables

        return frame_tables(x, names, rate, trial)
    if _is_trials(x):
        return [part for each in x for part in _tables(each, names, rate, None)]
    return [_named(_as_array(x), names, rate)]


def _named(values: np.ndarray, names: list[str] | None, rate: float | None) -> Table:
    names = numbered_names(values.shape[1]) if names is None else names
    return Table(values, tuple(names), rate)


def _check_channels(table: Table) -> None:
    width, names = table.values.shape[1], table.names
    if width < 2:
        why = "".join(f" {note.message}" for note in table.notes if note.kind == "left_out")
        raise InputError(
            f"Granger causality needs at least 2 channels, and the data has {width}.{why}"
        )
    if width > MAX_CHANNELS:
        raise InputError(
            f"The data has {width} channels, and the limit is {MAX_CHANNELS}. "
            "Rows must be samples and columns channels: transpose it if they are not."
        )
    if len(names) != width:
        hint = " Rows must be samples: transpose it." * (len(names) == len(table.values))
        raise InputError(f"There are {len(names)} channel names for {width} columns.{hint}")
    if len(set(names)) < width:
        repeated = Counter(names).most_common(1)[0][0]
        raise InputError(f"More than one channel is named {repeated!r}. Rename or drop one.")


def _alike(parts: list[Table]) -> Iterable[Table]:
    """The trials, with their channels in the order of the first's."""
    for number, part in enumerate(parts):
        first = parts[0]
        if part.values.shape[1] != len(first.names):
            raise InputError(
                f"Trial {number} has {part.values.shape[1]} channels, and the first has "
                f"{len(first.names)}. Each must have shape (samples, channels)."
            )
        if part.rate and first.rate and not math.isclose(part.rate, first.rate, rel_tol=0.05):
            raise InputError(
                f"Trial {number} has {part.rate:g} samples a second, and the first has "
                f"{first.rate:g}. Resample them to one rate."
            )
        if part.names == first.names:
            yield part
        elif absent := [name for name in first.names if name not in part.names]:
            raise InputError(
                f"Trial {number} has no {listed(absent)}. Give channels that all have."
            )
        else:
            places = [part.names.index(name) for name in first.names]
            yield replace(part, values=part.values[:, places], names=first.names)


def _transposition(parts: list[Table]) -> list[Diagnostic]:
    samples, width = max(part.samples for part in parts), len(parts[0].names)
    if not 1 < samples < width:
        return []
    shape, fix = ("(samples, channels)", "x.T")
    if len(parts) > 1:
        shape, fix = "(trials, samples, channels)", "x.transpose(0, 2, 1)"
    message = (
        f"There are more channels ({width}) than samples ({samples}), so the data may be "
        f"transposed. Its shape must be {shape}: if it is not, give {fix}."
    )
    return [Diagnostic("transposed", message)]


def check_settings(order: Any, alpha: object, seed: Any) -> None:
    """Refuse an order, level or seed that is out of range."""
    automatic = isinstance(order, str) and order == "auto"
    if not automatic and not (is_whole(order) and 1 <= order <= MAX_ORDER):
        raise InputError(
            f"order must be a whole number from 1 to {MAX_ORDER}, or 'auto', not {order!r}."
        )
    check_share("alpha", alpha)
    if not (is_whole(seed) and seed >= 0):
        raise InputError(f"seed must be a whole number, 0 or more, not {seed!r}.")


def check_hooks(progress: object, executor: object) -> None:
    """Refuse now what would otherwise fail in the middle of a long fit."""
    if progress is not None and progress is not False and not callable(progress):
        raise InputError(f"progress must be a function of (done, total), not {progress!r}.")
    if executor is not None and (isinstance(executor, type) or not hasattr(executor, "map")):
        raise InputError(
            f"executor must be an Executor, such as ThreadPoolExecutor(4), not {executor!r}."
        )


def as_bands(
    bands: Mapping[str, Band] | Iterable[str | Band] | None, rate: float | None
) -> dict[str, Band]:
    """Bands from a mapping, or a list of names and ranges, checked against the rate."""
    if isinstance(bands, Mapping):
        found = {str(name): checked_band(name, edges) for name, edges in bands.items()}
    else:
        found = {}
        for band in _listed_bands(bands):
            if isinstance(band, str):
                found |= parse_bands([band])
            else:
                low, high = checked_band(str(band), band)
                found[f"{low:g}-{high:g}"] = low, high
    for name, (low, _) in found.items():
        if rate is None:
            raise InputError("Bands are in Hz, so they need the sample rate: give rate.")
        if low >= rate / 2:
            raise InputError(
                f"Band {name!r} starts at {low:g} Hz, and data sampled at {rate:g} Hz holds "
                f"nothing from {rate / 2:g} Hz up. Leave that band out."
            )
    return found


def _listed_bands(bands: Any) -> list[Any]:
    if bands is None or bands is False:
        return []
    try:
        items = bands.split(",") if isinstance(bands, str) else list(bands)
    except TypeError:
        raise InputError(
            f"bands must be like ['alpha'], [(8, 13)] or {{'mu': (8, 13)}}, not {bands!r}."
        ) from None
    is_one_range = len(items) == 2 and all(isinstance(edge, Real) for edge in items)
    return [tuple(items)] if is_one_range else items


def _as_array(x: Any) -> np.ndarray:
    try:
        values = (
            np.ma.filled(x.astype(np.result_type(x, float)), np.nan)
            if isinstance(x, np.ma.MaskedArray)
            else np.asarray(x)
        )
        if values.dtype.kind in "OUS":
            values = values.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The data must be a table of numbers: {error}.") from error
    if values.dtype.kind not in "biufc":
        raise InputError(f"The data must be real numbers, not {values.dtype}.")
    if values.ndim not in (1, 2):
        raise InputError(
            "The data must have shape (samples, channels) or (trials, samples, channels), "
            f"not {values.shape}."
        )
    return values if values.ndim == 2 else values[:, None]
