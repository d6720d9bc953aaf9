"""EEGLAB's `.set` and MNE's FIF, continuous or in epochs, through MNE."""

import re
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from streamgc.errors import InputError, import_extra
from streamgc_adapters.cells.roles import MARKER, STATUS
from streamgc_adapters.formats.arrays import ArrayRecording, Contents, Run, ticks
from streamgc_adapters.formats.matlab_variables import check_size

MARKED_BAD = "marked as bad"

_NO_SIGNALS = {"stim": MARKER} | dict.fromkeys(("ias", "syst", "exci", "chpi", "gof"), STATUS)
_JOINT = re.compile(r"(bad |edge )?boundary", re.IGNORECASE)
"""What EEGLAB and MNE call the place where data were cut out, or two recordings joined."""


class MneRecording(ArrayRecording):
    """Each epoch is a run whose clock starts over, and so a trial. `gain` undoes MNE's scaling."""

    gain = 1.0

    def contents(self, held: ExitStack) -> Contents:
        mne = import_extra("mne", extra="eeg", purpose=f"This {self.kind}")
        data = self.load(mne)
        kinds = data.get_channel_types()
        reasons = {at: _NO_SIGNALS[kind] for at, kind in enumerate(kinds) if kind in _NO_SIGNALS}
        bad = set(data.info["bads"])
        reasons |= {at: MARKED_BAD for at, name in enumerate(data.ch_names) if name in bad}
        rate = float(data.info["sfreq"])
        if isinstance(data, mne.BaseEpochs):
            self.format += ", epochs"
            return Contents(data.ch_names, self._epochs(data), rate, reasons)
        with suppress(ValueError):  # It has no trigger channel.
            for sample, _, code in mne.find_events(data, shortest_event=1, verbose="error"):
                self.annotate(float(sample - data.first_samp) / rate, 0.0, str(code))
        return Contents(data.ch_names, self._stretches(data, rate), rate, reasons)

    def load(self, mne: Any) -> Any:
        """The file's `Raw` or `Epochs`."""
        raise NotImplementedError

    def _stretches(self, raw: Any, rate: float) -> list[Run]:
        marks, cuts = raw.annotations, {0, int(raw.n_times)}
        onsets = (marks.onset - raw.first_time).tolist()
        for onset, duration, text in zip(onsets, marks.duration, marks.description, strict=True):
            self.annotate(onset, float(duration), str(text))
            if _JOINT.fullmatch(text) and 0 < onset * rate < raw.n_times:
                cuts.add(int(np.ceil(onset * rate - 0.25)))  # EEGLAB puts it between two samples.
        self.annotations.sort(key=lambda mark: mark.time)

        def values(first: int, rows: slice, places: Sequence[int]) -> np.ndarray:
            start, stop = first + rows.start, first + rows.stop
            read = raw.get_data(list(places), start, stop, "NaN", verbose="error")
            return np.asarray(read.T * self.gain)

        return [
            Run(stop - start, partial(values, start), ticks(rate, start / rate))
            for start, stop in pairwise(sorted(cuts))
        ]

    def _epochs(self, epochs: Any) -> list[Run]:
        def values(number: int, rows: slice, places: Sequence[int]) -> np.ndarray:
            read = epochs.get_data(list(places), item=[number], verbose="error")
            return np.asarray(read[0].T[rows] * self.gain)

        times = np.array(epochs.times)
        return [
            Run(len(times), partial(values, number), times.__getitem__)
            for number in range(len(epochs.events))
        ]


class FifRecording(MneRecording):
    """Values are in SI units, as stored."""

    kind = "FIF file"

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        found = [path]  # A large recording goes on in NAME-1.fif, NAME-2.fif and so on.
        while (part := path.with_stem(f"{path.stem}-{len(found)}")).is_file():
            found.append(part)
        return found

    def load(self, mne: Any) -> Any:
        self.format = "fif"
        try:
            return mne.io.read_raw_fif(self.path, allow_maxshield="yes", verbose="error")
        except ValueError:
            with suppress(ValueError):
                return mne.read_epochs(self.path, proj=False, verbose="error")
            if (held := mne.what(self.path)) in {"raw", "epochs", "unknown"}:
                raise
        raise InputError(f"It holds no recording but MNE's '{held}'. Give the raw data or epochs.")


class EeglabRecording(MneRecording):
    """Values are in microvolts, as stored."""

    kind, gain = "EEGLAB file", 1e6

    @classmethod
    def files(cls, path: Path) -> list[Path]:
        return [path, *filter(Path.is_file, [path.with_suffix(".fdt")])]

    def load(self, mne: Any) -> Any:
        self.format = "eeglab"
        check_size(self.path)
        try:
            return mne.io.read_raw_eeglab(self.path, verbose="error")
        except TypeError as error:
            if "trials" not in str(error):
                raise
        return mne.read_epochs_eeglab(self.path, verbose="error")
