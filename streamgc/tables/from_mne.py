"""An MNE Raw as a table, and Epochs as one for each trial."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest.selection import places_named
from streamgc.stats.arrays import Ints
from streamgc.tables.table import Table


def is_mne(x: object) -> bool:
    return hasattr(x, "ch_names") and hasattr(x, "get_data")


def mne_tables(data: Any, wanted: Sequence[str] | None, rate: float | None) -> list[Table]:
    """The wanted channels, or else all. Triggers and those marked bad must be named in full."""
    is_raw = hasattr(data, "n_times")
    if not is_raw and not hasattr(data, "events"):
        raise InputError(
            f"Give a continuous MNE recording (Raw) or its Epochs, not {type(data).__name__}: "
            "an average has lost the fluctuations that show links."
        )
    known = list(data.ch_names)
    kinds = zip(known, data.get_channel_types(), strict=True)
    is_good = [kind != "stim" and name not in data.info["bads"] for name, kind in kinds]
    for name in wanted or ():
        if not places_named([name], known):
            raise InputError(f"There is no channel {name!r}. Choose from: {', '.join(known)}.")
    picks = [at for at, good in enumerate(is_good) if good]
    if wanted is not None:
        picks = places_named(wanted, known, is_good.__getitem__)
    names = tuple(known[at] for at in picks)
    rate = float(data.info["sfreq"]) if rate is None else rate
    if not picks:
        return [Table(np.empty((0, 0)), names, rate)]
    if is_raw:
        values = data.get_data(picks=picks, reject_by_annotation="NaN", verbose="error")
        return [Table(values.T, names, rate)]
    epochs = data.get_data(picks=picks, verbose="error")
    return [Table(epoch.T, names, rate, np.asarray(data.times)) for epoch in epochs]


def mne_starts(epochs: Any) -> Ints:
    """Where each epoch lay in the recording, at its own rate. Ask once its data has been got."""
    # Events keep the recording's sample numbers when epochs are decimated or resampled.
    ratio = epochs.info["sfreq"] / getattr(epochs, "_raw_sfreq", epochs.info["sfreq"])
    return np.asarray(np.round(np.asarray(epochs.events)[:, 0] * ratio), dtype=np.int64)
