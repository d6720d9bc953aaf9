"""Notices that a recording which is replayed as one series holds trials."""

from contextlib import suppress

from streamgc.batch.playback import Playback
from streamgc.errors import InputError, listed
from streamgc.ingest.align import Aligner
from streamgc.ingest.block import Block
from streamgc.ingest.discovery import open_recording
from streamgc.ingest.options import ClockOptions
from streamgc.ingest.recording import Recording
from streamgc.ingest.stacking import restarts
from streamgc.ingest.tally import Tally
from streamgc.tables.parted import shared_after_gaps
from streamgc.tables.stacked import starts_with_trials, telling_names
from streamgc.tables.table import gathered

_HEAD_ROWS, _HEAD_VALUES = 2**14, 2**20
"""The first rows that are looked at, and the most values in them."""


class TrialSigns:
    """Keeps the first rows of a replay, and says at its end whether they are of trials."""

    def __init__(self, playback: Playback) -> None:
        self._playback = playback
        self._head: list[tuple[Block, int]] = []
        self._rows = 0

    def add(self, block: Block) -> None:
        room = min(_HEAD_ROWS, _HEAD_VALUES // max(len(block.channels), 1)) - self._rows
        if room > 0:
            self._head.append((block.rows(0, min(room, len(block))), 0))
            self._rows += len(self._head[-1][0])

    def warnings(self) -> list[str]:
        origin = self._playback.origin
        if not isinstance(origin, Recording) or self._playback.settings.trial == "none":
            return []
        if not (sign := self._column(origin) or self._rows_sign()):
            return []
        return [
            f"This seems to hold trials: {sign}. A replay takes them for one series, so an evoked "
            "response, or each trial's level, can look like a link. 'streamgc analyze' and "
            "'streamgc links' remove both. If it is one series, give --trial none."
        ]

    def _column(self, origin: Recording) -> str | None:
        settings = self._playback.settings
        if settings.trial:
            return f"the column {settings.trial} names them"
        for name in telling_names(origin) if origin.path.is_file() else ():
            options = settings.model_copy(update={"trial": name})
            with (
                suppress(InputError),
                open_recording(origin.path, options, Tally(quiet=True)) as again,
            ):
                if again.channels[-1] == name and starts_with_trials(again, self._rows):
                    return f"the column {name} names them"
        return None

    def _rows_sign(self) -> str | None:
        clock = Aligner(ClockOptions(), Tally(quiet=True), rate_hint=self._playback.rate)
        with suppress(InputError):  # The replay's own options may be what gives it a clock.
            table = gathered(self._head, clock)
            if table.times is not None and len(restarts(table.times)):
                return "the clock starts over"
            if names := shared_after_gaps(table):
                return f"{listed(names)} take the same course after each gap"
        return None
