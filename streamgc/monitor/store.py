"""What one stream keeps in the state folder: a checkpoint, and the journal that follows it."""

import contextlib
import errno
import shutil
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from streamgc.config.options import StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.discovery import make_source
from streamgc.ingest.tally import Tally
from streamgc.monitor.memory import memory_limit
from streamgc.monitor.safekeeping import announced_in
from streamgc.stats.arrays import Saved
from streamgc.storage.checkpoint import Checkpoint
from streamgc.storage.journal import Journal, Recovered

T = TypeVar("T")

MAX_JOURNAL_BYTES = 2**30
"""While checkpoints fail, the journal is kept up to this."""


class Store:
    """Blocks on the disk, so it belongs on the stream's own thread.

    Attributes:
        journal: None if every source can be read again, and checkpoints come as the user says.
        recovered: the journal's part, after `load`.
        repeats: how many of its samples, from the first on, had all their events announced.
        silence: the saved state of the stream's `SilenceWatch`, after `load`.
    """

    def __init__(self, folder: Path, stream: str, settings: StreamSettings, tally: Tally) -> None:
        agreed = settings.identity()
        self._folder, self._tally = folder, tally
        self.checkpoint = Checkpoint(folder, stream, agreed)
        rereadable = all(make_source(url, settings, Tally()).rereadable for url in settings.source)
        self._journal = Journal(folder, stream, agreed, rereadable=rereadable)
        needless = rereadable and settings.checkpoint_every is not None
        self.journal = None if needless else self._journal
        self.recovered, self.repeats = Recovered(), 0
        self.silence: Saved = {"last_sample": None, "pauses": []}
        self._has_samples = False

    def load(self, restore: Callable[[Saved], T]) -> T | None:
        """What `restore` makes of the checkpoint, if there is one. The tally resumes too."""
        loaded = self.checkpoint.load(lambda saved: (restore(saved), saved), memory=memory_limit())
        restored, saved = loaded or (None, {})
        if saved:  # One without the time of its last sample was written soon after that.
            written = self.checkpoint.path.stat().st_mtime
            self.silence = saved.get("silence", self.silence | {"last_sample": written})
        try:
            self._recover(saved.get("journal"))
        except OSError as error:
            raise InputError(f"Cannot use {error.filename}: {error.strerror}.") from error
        self._resume_tally(saved)
        return restored

    def _recover(self, cut: Saved | None) -> None:
        if self.journal is None:
            self._journal.discard()
            return
        found = self.recovered = self.journal.recover(cut)
        found.on_missing = self._count_missing
        self.repeats = announced_in(found.notes) - found.first
        self.silence["last_sample"] = found.received or self.silence["last_sample"]

    def _resume_tally(self, saved: Saved) -> None:
        counted = [each for each in (saved, *self.recovered.notes) if "dropped" in each]
        totals: dict[str, dict[str, int]] = {"rejected": {}, "dropped": {}}
        for counts in counted:
            for kind, total in totals.items():
                total |= {why: max(n, total.get(why, 0)) for why, n in counts[kind].items()}
        # What the journal lacks is found anew at each start, until a checkpoint has counted it.
        totals["dropped"].pop("unsaved", None)
        if before := saved.get("dropped", {}).get("unsaved"):
            totals["dropped"]["unsaved"] = before
        self._tally.resume(**totals)
        self._count_missing(self.recovered.missing)

    def _count_missing(self, samples: int) -> None:
        self.repeats -= samples
        detail = "the journal could not be written, or was left by a start with other settings"
        self._tally.drop("unsaved", samples, detail)

    def save(self, state: Saved, *, has_samples: bool, give_way: Callable[[int], None]) -> None:
        """Checkpoints come first: on a full disk `give_way`, and then the journal, make room."""
        state = state | {"rejected": self._tally.rejected, "dropped": self._tally.dropped}
        journal, cut = self.journal, state.get("journal")
        try:
            self.checkpoint.save(state)
        except OSError as error:
            if journal and cut and journal.stored_bytes() > MAX_JOURNAL_BYTES:
                journal.trim(cut)
            if error.errno != errno.ENOSPC:
                raise
            give_way(self.checkpoint.size)
            short = self.checkpoint.size - shutil.disk_usage(self._folder).free
            if journal and cut and 0 < 2 * short < journal.stored_bytes():
                journal.trim(cut)
            self.checkpoint.save(state)
        self._has_samples |= has_samples
        if journal and cut:
            journal.trim(cut)

    def undo(self, notes: Saved, *, refused: bool) -> None:
        """The stream has failed, so leave the folder fit for the next start.

        Args:
            notes: the sources' receipts, so that what they took is counted only once.
            refused: the pipeline refused its samples, and would do so again.
        """
        with contextlib.suppress(OSError):
            journal, in_vain = self.journal, not self._has_samples
            was_aside = in_vain and self.checkpoint.put_back()
            if journal and (refused or was_aside or (in_vain and journal.has_set_aside)):
                journal.give_up(notes, put_back=in_vain)
