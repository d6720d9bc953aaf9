"""Checks on what `analyze` is given, and the unpacking of DataFrames and MNE recordings."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from streamgc.arguments import as_number, check_ordered, check_share, is_whole
from streamgc.errors import InputError
from streamgc.limits import MAX_CHANNELS, MAX_ORDER
from streamgc.stats.arrays import Floats
from streamgc.stats.bands import Band, checked_band, parse_bands
from streamgc.stats.diagnostic import Diagnostic


@dataclass(frozen=True, eq=False)
class Table:
    """Data as every fit takes it. Unpacks as `values, names, rate`.

    Attributes:
        values: (samples, K), oldest first; a row of NaN is a gap. May be the caller's own array,
            and is never written to.
        times: (samples,) seconds on the data's own clock, NaN in a gap; None without a clock.
        notes: what was left out, reordered or assumed in reading.
    """

    values: np.ndarray
    names: tuple[str, ...]
    rate: float | None
    times: Floats | None = None
    notes: tuple[Diagnostic, ...] = ()

    def __iter__(self) -> Iterator[Any]:
        return iter((self.values, self.names, self.rate))


def as_table(x: Any, channels: Sequence[str] | None, rate: float | None) -> Table:
    """`channels` names the columns of an array, and picks from data that has names already."""
    if isinstance(x, Table):
        return x
    if isinstance(channels, str):
        channels = channels.split(",")
    if channels is not None:
        check_ordered("channels", channels)
    names = None if channels is None else [str(name) for name in channels]
    if hasattr(x, "ch_names") and hasattr(x, "get_data"):
        rate = x.info["sfreq"] if rate is None else rate
        x, names = _from_mne(x, names)
    elif hasattr(x, "columns") and hasattr(x, "select_dtypes"):
        x, names = _from_frame(x, names)
    values = _as_array(x)
    width = values.shape[1]
    if names is None:
        names = [f"ch{k}" for k in range(width)]
    if width < 2:
        raise InputError(f"Granger causality needs at least 2 channels, and the data has {width}.")
    if width > MAX_CHANNELS:
        raise InputError(
            f"The data has {width} channels, and the limit is {MAX_CHANNELS}. "
            "Rows must be samples and columns channels: transpose it if they are not."
        )
    if len(names) != width:
        raise InputError(f"There are {len(names)} channel names for {width} columns.")
    if len(set(names)) < width:
        repeated = Counter(names).most_common(1)[0][0]
        raise InputError(f"More than one channel is named {repeated!r}. Rename or drop one.")
    if rate is not None and not 0 < as_number(rate) < math.inf:
        raise InputError(f"rate must be a positive number of samples a second, not {rate!r}.")
    return Table(values, tuple(names), None if rate is None else float(rate))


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
        listed = bands.split(",") if isinstance(bands, str) else list(bands)
    except TypeError:
        raise InputError(
            f"bands must be like ['alpha'], [(8, 13)] or {{'mu': (8, 13)}}, not {bands!r}."
        ) from None
    is_one_range = len(listed) == 2 and all(isinstance(edge, Real) for edge in listed)
    return [tuple(listed)] if is_one_range else listed


def _as_array(x: Any) -> np.ndarray:
    try:
        values = (
            np.ma.filled(x.astype(float), np.nan)
            if isinstance(x, np.ma.MaskedArray)
            else np.asarray(x)
        )
        if values.dtype.kind in "OUS":
            values = values.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"The data must be a table of numbers: {error}.") from error
    if values.dtype.kind not in "biuf":
        raise InputError(f"The data must be real numbers, not {values.dtype}.")
    if values.ndim not in (1, 2):
        raise InputError(f"The data must have shape (samples, channels), not {values.shape}.")
    return values if values.ndim == 2 else values[:, None]


def _positions(wanted: Sequence[str], names: Sequence[str]) -> list[int]:
    for name in wanted:
        if name not in names:
            raise InputError(f"There is no channel {name!r}. Choose from: {', '.join(names)}.")
    return [names.index(name) for name in wanted]


def _from_frame(frame: Any, wanted: list[str] | None) -> tuple[Any, list[str]]:
    """The named columns of a pandas DataFrame, or else all those that hold numbers."""
    if wanted is None:
        frame = frame.infer_objects().select_dtypes(["number", "bool"], exclude="timedelta")
    else:
        frame = frame.iloc[:, _positions(wanted, [str(name) for name in frame.columns])]
    for name, dtype in frame.dtypes.items():
        if dtype.kind not in "biuf":
            raise InputError(f"Column {name!r} holds {dtype}, not real numbers. Leave it out.")
    return frame.to_numpy(dtype=float, na_value=np.nan), [str(name) for name in frame.columns]


def _from_mne(raw: Any, wanted: list[str] | None) -> tuple[Any, list[str]]:
    """The named channels of an MNE Raw, or else all but triggers and those marked bad."""
    if not hasattr(raw, "n_times"):
        raise InputError(f"Give a continuous MNE recording (Raw), not {type(raw).__name__}.")
    if wanted is None:
        kinds = zip(raw.ch_names, raw.get_channel_types(), strict=True)
        wanted = [name for name, kind in kinds if kind != "stim" and name not in raw.info["bads"]]
    picks = _positions(wanted, raw.ch_names)
    if not picks:
        return np.empty((raw.n_times, 0)), wanted
    return raw.get_data(picks=picks, reject_by_annotation="NaN", verbose="error").T, wanted
