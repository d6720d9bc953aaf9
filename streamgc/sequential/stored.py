"""Reads a test's stored arrays, those of earlier releases included."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamgc.channels.strays import LONGEST_RUN
from streamgc.channels.streaming import SUSPECT_FIELDS
from streamgc.errors import InputError
from streamgc.sequential.lanes import LANES
from streamgc.sequential.settings import Settings

# What earlier releases lacked, for which a new test's values are right.
_ADDED = {
    *(f"channels_{name}" for name, _ in SUSPECT_FIELDS),
    *("channels_coloured", "channels_target_until", "channels_source_until"),
    *("channels_left_at", "channels_short_at"),
    *("channels_searched_at", "channels_shifted_at", "channels_shifts"),
    *("clock_carried", "clock_reviewing", "recent", "means", "colour"),
    *("confirmed", "inflation", "until", "since", "restarts", "fourths"),
}
# What has since gained rows, for readings that may be strays.
_LONGER = ("values", "as_target", "as_source", "design")


def restore(
    arrays: Mapping[str, NDArray[Any]], model: Any, settings: Settings, saved: Mapping[str, Any]
) -> None:
    """Fill the `arrays` of a new test, which has this `model`, from the `saved` ones."""
    name = "sums"
    try:
        if "clock_ready" not in saved:
            saved = _upgraded(arrays, model, saved)
        if "channels_waiting" not in saved:
            saved = _with_runs(arrays, saved)
        # Kernels index by these without checking.
        ends = {"members": 2, "clock_carried": LONGEST_RUN + 1}
        ends |= dict.fromkeys(("clock_buffered", "clock_ready"), settings.room)
        for name, array in arrays.items():
            if name not in saved and name in model.unused:
                continue
            given = np.asarray(saved.get(name))
            np.copyto(array, given, casting="same_kind")
            if given.shape != array.shape or (name in ends and _outside(array, 0, ends[name])):
                raise ValueError(name)
        arrays["clock_reviewing"][:] = 0  # Set only if a look was interrupted.
        name = "state"
        held = arrays["clock_buffered"] - arrays["clock_ready"]
        if _outside(arrays["state"], -2, 2) or _outside(held, 0, LONGEST_RUN + 1):
            raise ValueError(name)
        name = "channels_waiting"
        if _outside(arrays[name], 0, int(held[0]) + 1):
            raise ValueError(name)
    except (TypeError, ValueError, KeyError, IndexError) as error:
        raise InputError(f"the saved test is damaged or from another version ({name})") from error


def _outside(array: NDArray[Any], least: int, end: int) -> bool:
    return bool(((array < least) | (array >= end)).any())


def _with_runs(arrays: Mapping[str, NDArray[Any]], saved: Mapping[str, Any]) -> dict[str, Any]:
    """The second release's arrays in today's form. It kept back one row at most."""
    new = {name: arrays[name] for name in _ADDED & arrays.keys()} | dict(saved)
    more = ((0, LONGEST_RUN - 1), (0, 0))
    new |= {name: np.pad(saved[name], more) for name in _LONGER if name in arrays}
    return new | {"channels_waiting": np.asarray(new["channels_suspect"]) > 0}


def _upgraded(
    arrays: Mapping[str, NDArray[Any]], model: Any, saved: Mapping[str, Any]
) -> dict[str, Any]:
    """The first release's arrays in the second's form. It kept all pairs' sums whole, in `sums`."""
    new = {name: arrays[name] for name in _ADDED & arrays.keys()} | dict(saved)
    new |= {name: np.pad(saved[name], ((0, 1), (0, 0))) for name in _LONGER if name in arrays}
    del new["channels_waiting"]
    new["clock_ready"] = saved["clock_buffered"]
    if "own" in arrays:
        sums = np.asarray(saved["sums"], np.float64)
        if (*sums.shape[:3], *sums.shape[4:]) != (
            len(arrays["own"]),
            *arrays["apart"].shape,
            LANES,
        ):
            raise ValueError("sums")
        model.inherit_released(sums)
        new |= {name: array for name, array in model.memory.items() if name not in model.unused}
    return new
