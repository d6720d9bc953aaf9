"""National Instruments' TDMS files."""

from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import numpy as np

from streamgc.errors import InputError, import_extra
from streamgc.ingest.recording import Ignored
from streamgc_adapters.cells.roles import TIME
from streamgc_adapters.formats.arrays import ArrayRecording, Contents, Run, ticks
from streamgc_adapters.formats.binary import size_of
from streamgc_adapters.formats.npy import NUMERIC
from streamgc_adapters.formats.packed import check_unpacked

_EPOCH, _SECOND = np.datetime64(0, "s"), np.timedelta64(1, "s")


class TdmsRecording(ArrayRecording):
    """The longest channel, or one that `channels` names, with those that were sampled with it."""

    kind = "TDMS file"

    def contents(self, held: ExitStack) -> Contents:
        self.format = "tdms"
        library = import_extra("nptdms", extra="files", purpose="A TDMS file")
        file = held.enter_context(library.TdmsFile.open(held.enter_context(self.path.open("rb"))))
        if file.file_status.incomplete_final_segment:
            self.note("The file is cut short, and is read as far as it goes.")
        every = [channel for group in file.groups() for channel in group.channels() if len(channel)]
        repeated = len({channel.name for channel in every}) < len(every)
        named = {f"{each.group_name}." * repeated + each.name: each for each in every}
        usable = {name: each for name, each in named.items() if each.dtype.kind in NUMERIC + "M"}
        self.ignored += [Ignored(name, "not a number") for name in named if name not in usable]
        if not usable:
            raise InputError("It holds no channel of numbers.")
        chosen = self._sampled_together(usable)
        self.leave_out([name for name in usable if name not in chosen], "sampled at other times")
        channels, length = list(chosen.values()), max(map(len, chosen.values()))
        check_unpacked(8 * length * len(channels), size_of(self.path))

        def values(rows: slice, places: Sequence[int]) -> np.ndarray:
            table = np.full((rows.stop - rows.start, len(places)), np.nan)
            for column, at in zip(table.T, places, strict=True):
                read: Any = channels[at][rows] if rows.start < len(channels[at]) else np.empty(0)
                column[: len(read)] = (read - _EPOCH) / _SECOND if at in dated else read
            return table

        dated = {at: TIME for at, each in enumerate(channels) if each.dtype.kind == "M"}
        if dated:
            run = Run(length, values, lambda rows: values(rows, [min(dated)])[:, 0])
            return Contents(list(chosen), [run], None, dated)
        step = _step(channels[0])
        rate = float(f"{1 / step:.12g}") if step else None
        return Contents(list(chosen), [Run(length, values, ticks(rate) if rate else None)], rate)

    def _sampled_together(self, channels: dict[str, Any]) -> dict[str, Any]:
        asked = [channels[name] for name in self.options.channels if name in channels]
        main = max(asked or channels.values(), key=len)

        def fits(channel: Any) -> bool:
            if channel.group_name == main.group_name:  # A channel may end a little early.
                alike = 2 * len(channel) > len(main) >= len(channel) * 0.99
                return alike and (_step(channel) == _step(main) or channel.dtype.kind == "M")
            starts = [each.properties.get("wf_start_time") for each in (channel, main)]
            alike = (len(channel), _step(channel), starts[0]) == (len(main), _step(main), starts[1])
            # With no start, groups that have the same channels are runs that follow one another.
            return alike and (starts[0] is not None or channel.name not in own)

        own = {each.name for each in channels.values() if each.group_name == main.group_name}
        return {name: each for name, each in channels.items() if fits(each)}


def _step(channel: Any) -> float | None:
    """The seconds between the samples of a waveform."""
    step = channel.properties.get("wf_increment")
    return float(step) if isinstance(step, int | float) and 1e-15 < step < 1e9 else None
