"""Journals what a stream's sources give as it enters the inbox, so that a kill loses none of it."""

import asyncio
import shutil
from collections.abc import Sequence
from functools import partial
from typing import Any

from streamgc.ingest.block import Block, queue_weight
from streamgc.ingest.source import Source
from streamgc.ingest.tally import Tally
from streamgc.monitor.inbox import BATCH_VALUES, Inbox
from streamgc.monitor.sinks import WriteErrors
from streamgc.stats.arrays import Saved
from streamgc.storage.journal import Journal, Recovered

LONG_JOURNAL_BYTES = 64 * 2**20
"""A journal this long brings the next checkpoint forward..."""
CHECKPOINTS_A_JOURNAL = 4
"""...unless checkpoints are so large that writing them would be most of the work."""
SHORT_JOURNAL_BYTES = 2**16
"""One shorter than this is not what fills a disk."""
FILE_WEIGHT = 2**21
"""A restart reads the last file before it connects, so one of this many values is ended."""


class Safekeeper:
    """Runs on the event loop: an append costs less than handing it to a thread, and a broker
    sends only so many messages before it waits for their acknowledgement.

    With the blocks go notes: the sources' receipts, the tally, the gaps not yet marked, and up to
    which sample the events have been announced. Where all sources can be read again, a kill costs
    nothing, so blocks are gathered until the next `prepare_sync`.

    Attributes:
        wants_checkpoint: the journal lacks samples, or was left by an earlier run.
    """

    def __init__(
        self,
        journal: Journal,
        sources: Sequence[Source],
        inbox: Inbox,
        tally: Tally,
        errors: WriteErrors,
    ) -> None:
        self._journal, self._sources, self._inbox = journal, sources, inbox
        self._tally, self._errors = tally, errors
        self._blocks: list[tuple[int, Block]] = []
        self._counts: Saved = {}
        self._held_samples = self._held_weight = 0
        self._announced = self._noted_announced = 0
        self.wants_checkpoint = self._lacks_receipts = False
        inbox.on_put = self._add
        for number, source in enumerate(sources):
            source.make_safe = partial(self._make_safe, number)

    def resume(self, recovered: Recovered) -> set[int]:
        """Carry on from an earlier run. Returns the sources that can tell if a gap follows."""
        self._inbox.recover(recovered.blocks)
        notes, seamless = recovered.notes, set()
        self._announced = self._noted_announced = announced_in(notes)
        self.wants_checkpoint, recovered.notes = self._inbox.recovering, []
        self._inbox.overloaded.update(notes[-1]["gaps"] if notes else ())
        for number, source in enumerate(self._sources):
            receipts = [r for note in notes for owner, r in note["receipts"] if owner == number]
            if receipts and source.resume_from(receipts):
                seamless.add(number)
        return seamless

    def is_long(self, checkpoint_bytes: int) -> bool:
        """Whether a checkpoint should be written now, to make the journal needless."""
        size = self._journal.size
        if size > max(LONG_JOURNAL_BYTES, CHECKPOINTS_A_JOURNAL * checkpoint_bytes):
            return True
        try:
            free = size > SHORT_JOURNAL_BYTES and shutil.disk_usage(self._journal.folder).free
        except OSError:
            return False
        return free is not False and free < size + 2 * checkpoint_bytes

    def cut(self) -> Saved:
        """What a checkpoint must store, if it is of all blocks that have left the inbox."""
        self.flush()
        self.wants_checkpoint &= bool(self._inbox)
        return self._journal.cut(waiting=self._inbox.samples) | {"notes": self.summary()}

    def summary(self) -> Saved:
        """Notes that stand for all the receipts and gaps so far."""
        receipts = [(number, source.whole_receipt()) for number, source in enumerate(self._sources)]
        return self._notes([each for each in receipts if each[1] is not None])

    def note_announced(self) -> None:
        """All events have gone out, of all blocks that have left the inbox."""
        self._announced = self._journal.samples + self._held_samples - self._inbox.samples

    def prepare_sync(self) -> None:
        """Write all that is new, for `sync` to put on the disk."""
        announced = {"announced": self._announced}
        if self._journal.weight > FILE_WEIGHT:
            self.flush()
            self._journal.roll(self.summary() | self._tallied() | announced)
        # Without the receipts, a hole that this showed would be counted again as undelivered.
        if self._blocks or (self._announced != self._noted_announced and not self._lacks_receipts):
            self._noted_announced = self._announced
            self._write([], announced)

    def sync(self) -> None:
        """The one call that blocks, so it belongs on another thread."""
        try:
            self._journal.sync()
        except OSError as error:
            self._failed(error)

    def flush(self) -> None:
        if self._blocks:
            self._write([])

    def _add(self, source: int, block: Block) -> None:
        if not self._blocks and not self._journal.rereadable:
            # A source yields a batch without a pause, so this comes after it.
            asyncio.get_running_loop().call_soon(self.flush)
        self._blocks.append((source, block))
        self._held_samples += len(block)
        self._held_weight += queue_weight(block)
        if self._journal.rereadable and self._held_weight > BATCH_VALUES:
            self.flush()

    def _make_safe(self, source: int, receipt: Any) -> None:
        self._write([(source, receipt)])

    def _notes(self, receipts: list[tuple[int, Any]]) -> Saved:
        return {"receipts": receipts, "gaps": sorted(self._inbox.overloaded)}

    def _tallied(self) -> Saved:
        return {"rejected": self._tally.rejected, "dropped": self._tally.dropped}

    def _write(self, receipts: list[tuple[int, Any]], more: Saved | None = None) -> None:
        """On a full disk messages are still acknowledged, or monitoring would stop."""
        blocks, self._blocks = self._blocks, []
        self._held_samples = self._held_weight = 0
        counts = self._tallied()
        notes = self._notes(receipts) | ({} if counts == self._counts else counts) | (more or {})
        try:
            self._journal.write(blocks, notes)
            if self._lacks_receipts and receipts:  # A broker may send those messages again.
                self._journal.write([], self.summary())
                self._lacks_receipts = False
        except OSError as error:
            self._lacks_receipts |= bool(receipts)
            self._failed(error)
        else:
            self._counts = counts
            self._errors.worked("journal", self._journal.folder)

    def _failed(self, error: OSError) -> None:
        self.wants_checkpoint = True
        self._errors.failed("journal", self._journal.folder, error.strerror or error)


def announced_in(notes: Sequence[Saved]) -> int:
    """The number of the first sample whose events may not have gone out."""
    return max((note.get("announced", 0) for note in notes), default=0)
