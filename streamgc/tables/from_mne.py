"""An MNE Raw as a table, and Epochs as one for each trial."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from streamgc.errors import InputError
from streamgc.tables.table import Table


def is_mne(x: object) -> bool:
    return hasattr(x, "ch_names") and hasattr(x, "get_data")


def mne_tables(data: Any, wanted: Sequence[str] | None, rate: float | None) -> list[Table]:
    """The named channels, or else all but triggers and those marked bad."""
    is_raw = hasattr(data, "n_times")
    if not is_raw and not hasattr(data, "events"):
        raise InputError(
            f"Give a continuous MNE recording (Raw) or its Epochs, not {type(data).__name__}: "
            "an average has lost the fluctuations that show links."
        )
    if wanted is None:
        kinds = zip(data.ch_names, data.get_channel_types(), strict=True)
        wanted = [name for name, kind in kinds if kind != "stim" and name not in data.info["bads"]]
    for name in wanted:
        if name not in data.ch_names:
            raise InputError(
                f"There is no channel {name!r}. Choose from: {', '.join(data.ch_names)}."
            )
    picks, names = [data.ch_names.index(name) for name in wanted], tuple(wanted)
    rate = float(data.info["sfreq"]) if rate is None else rate
    if not picks:
        return [Table(np.empty((0, 0)), names, rate)]
    if is_raw:
        values = data.get_data(picks=picks, reject_by_annotation="NaN", verbose="error")
        return [Table(values.T, names, rate)]
    epochs = data.get_data(picks=picks, verbose="error")
    return [Table(epoch.T, names, rate, np.asarray(data.times)) for epoch in epochs]
