"""Journals what a stream's sources give as it enters the inbox, so that a kill loses none of it."""

import asyncio
import shutil
from collections.abc import Sequence
from functools import partial
from typing import Any

from streamgc.ingest.block import Block
from streamgc.ingest.source import Source
from streamgc.ingest.tally import Tally
from streamgc.monitor.inbox import Inbox
from streamgc.monitor.sinks import WriteErrors
from streamgc.stats.arrays import Saved
from streamgc.storage.journal import Journal, Recovered

LONG_JOURNAL_BYTES = 64 * 2**20
"""A journal is read whole at a restart, so one this long brings the next checkpoint forward..."""
CHECKPOINTS_A_JOURNAL = 4
"""...unless checkpoints are so large that writing them would be most of the work."""
SHORT_JOURNAL_BYTES = 2**16
"""One shorter than this is not what fills a disk."""


class Safekeeper:
    """Runs on the event loop: an append costs less than handing it to a thread, and a broker
    sends only so many messages before it waits for their acknowledgement.

    With the blocks go notes: the sources' receipts, the tally, and the gaps not yet marked.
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
        inbox.on_put = self._add
        for number, source in enumerate(sources):
            source.make_safe = partial(self._make_safe, number)

    def resume(self, recovered: Recovered) -> set[int]:
        """Carry on from an earlier run. Returns the sources that can tell if a gap follows."""
        self._inbox.recover(recovered.blocks)
        notes, seamless = recovered.notes, set()
        recovered.blocks, recovered.notes = [], []  # Their memory goes as they are handled.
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
        receipts = [(number, source.whole_receipt()) for number, source in enumerate(self._sources)]
        notes = self._notes([each for each in receipts if each[1] is not None])
        return self._journal.cut(waiting=self._inbox.samples) | {"notes": notes}

    def flush(self) -> None:
        if self._blocks:
            self._write([])

    def _add(self, source: int, block: Block) -> None:
        if not self._blocks:  # A source yields a batch without a pause, so this comes after it.
            asyncio.get_running_loop().call_soon(self.flush)
        self._blocks.append((source, block))

    def _make_safe(self, source: int, receipt: Any) -> None:
        self._write([(source, receipt)])

    def _notes(self, receipts: list[tuple[int, Any]]) -> Saved:
        return {"receipts": receipts, "gaps": sorted(self._inbox.overloaded)}

    def _write(self, receipts: list[tuple[int, Any]]) -> None:
        """On a full disk messages are still acknowledged, or monitoring would stop."""
        blocks, self._blocks = self._blocks, []
        counts = {"rejected": self._tally.rejected, "dropped": self._tally.dropped}
        notes = self._notes(receipts) | ({} if counts == self._counts else counts)
        try:
            self._journal.write(blocks, notes)
        except OSError as error:
            self._errors.failed("journal", self._journal.folder, error.strerror or error)
        else:
            self._counts = counts
            self._errors.worked("journal", self._journal.folder)
