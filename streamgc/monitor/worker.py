"""The part of a live stream that blocks: the pipeline and the disk. It runs on its own thread."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamgc.config.options import StreamSettings
from streamgc.config.paths import event_files
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.channels import ChannelFilter
from streamgc.ingest.tally import Tally
from streamgc.monitor.faults import describe_fault
from streamgc.monitor.scheduler import PATIENCE, LiveScheduler
from streamgc.monitor.sinks import EventFile, WriteErrors
from streamgc.pipeline.pipeline import Output, Pipeline, in_sample_order
from streamgc.results.events import Event, SummaryEvent, WarningEvent, json_lines
from streamgc.results.snapshot import Health, Snapshot
from streamgc.stats.arrays import Saved
from streamgc.storage.checkpoint import Checkpoint
from streamgc.storage.recorder import Recorder

log = logging.getLogger("streamgc")

Batch = Sequence[tuple[int, Block]]

DRAIN_SECONDS = 5.0
"""How long a stream that was told to stop waits for the windows under way."""


class Worker:
    """Owns one stream's pipeline, resumed from its checkpoint if there is one.

    Attributes:
        positions: where each source would carry on after the blocks handled so far.
        resumed: whether the stream began from a checkpoint.
        unsaved: whether blocks were handled since the last checkpoint.
        fault: the latest internal error that cost a block, in words.
    """

    def __init__(
        self,
        stream: str,
        settings: StreamSettings,
        *,
        state: Path | None,
        tally: Tally,
        on_fit: Callable[[], None],
    ) -> None:
        self._stream, self._settings, self._tally = stream, settings, tally
        self._channels = ChannelFilter(settings.channels, settings.exclude, settings.counter)
        self._warned = False
        self._gap = False
        self.fault: str | None = None
        self._checkpoint = None if state is None else Checkpoint(state, stream, settings.identity())
        restored = self._checkpoint.load(self._restore) if self._checkpoint else None
        self.resumed = restored is not None
        fresh: list[Any] = [None] * len(settings.source)
        self._pipeline, self.positions = restored or (self._new_pipeline(), fresh)
        if restored:
            log.info("%s: resumed at sample %d", stream, self._pipeline.samples)
        self.unsaved = False
        self._recorder = (
            Recorder(stream, settings, self._pipeline.get_state) if settings.record else None
        )
        self._files = [EventFile(path) for path in event_files(settings)]
        written = {"checkpoint": state, "recording": settings.record, "events": settings.events}
        self.errors = WriteErrors(stream, [kind for kind, used in written.items() if used])
        self.scheduler = LiveScheduler(self._pipeline, on_fit)
        self._events = self.scheduler.add(list(self._pipeline.pending))

    def _new_pipeline(self) -> Pipeline:
        return Pipeline(self._stream, self._settings, sources=len(self._settings.source))

    def _restore(self, saved: Saved) -> tuple[Pipeline, list[Any]]:
        pipeline = self._new_pipeline()
        pipeline.set_state(saved["pipeline"])
        positions = list(saved["positions"])
        self._tally.resume(rejected=saved["rejected"], dropped=saved["dropped"])
        return pipeline, positions

    def handle(self, batch: Batch, *, drain: bool = False, settle: bool = False) -> list[Event]:
        """Take some blocks, or none, and return the events that are ready.

        With `drain`, no event stays held, so that a checkpoint can follow without losing one.
        `settle` is its released name.
        """
        self._events += self.scheduler.add(self._feed(batch))
        if (drain or settle) and self.scheduler.holding:
            self._events += self.scheduler.drain(PATIENCE)
        if not self._warned and (warnings := self._channels.warnings):
            self._warned = True
            self._events.append(WarningEvent(self._stream, self._pipeline.samples, None, *warnings))
        return self._release()

    def save(self) -> None:
        if self._checkpoint is None:
            return
        with self._writing("checkpoint", self._checkpoint.path):
            counts = {"rejected": self._tally.rejected, "dropped": self._tally.dropped}
            state = {"pipeline": self._pipeline.get_state(), "positions": self.positions}
            self._checkpoint.save(state | counts)
            self.unsaved = False

    def finish(self, health: Health, seconds: float) -> tuple[Snapshot, list[Event]]:
        """Save, take the last look that a replay takes, and sum up, within about `seconds`."""
        deadline = time.monotonic() + seconds
        self._events += self.scheduler.drain(seconds)
        self.save()
        self._events += self.scheduler.add(self._pipeline.finish())
        self._events += self.scheduler.drain(max(PATIENCE, deadline - time.monotonic()))
        self.scheduler.close()
        health = replace(health, rejected=self._tally.rejected, dropped=self._tally.dropped)
        if self._recorder:
            with self._writing("recording", self._settings.record):
                self._recorder.end({"rejected": health.rejected, "dropped": health.dropped})
        snapshot = self.snapshot(health)
        self._events.append(SummaryEvent(snapshot))
        return snapshot, self._release()

    @property
    def samples(self) -> int:
        return self._pipeline.samples

    def shortfall(self) -> str | None:
        shortfall = self._pipeline.shortfall()
        if shortfall and self.fault:
            lost = self._tally.dropped.get("internal_error", 0)
            return f"There is no result, because {lost:,} samples were lost to an {self.fault}."
        return shortfall

    def close(self) -> None:
        self.scheduler.close()
        if self._recorder:
            self._recorder.close()

    def snapshot(self, health: Health) -> Snapshot:
        seconds, errors = dict(self.scheduler.seconds), dict(self.errors.counts)
        health = replace(health, window_seconds=seconds, write_errors=errors)
        snapshot = self._pipeline.snapshot(health)
        return replace(snapshot, warnings=snapshot.warnings + self._channels.warnings)

    def _feed(self, batch: Batch) -> list[Output]:
        kept = []
        for source, block in batch:
            self.unsaved = True
            if block.position is not None:
                self.positions[source] = block.position
            if (wanted := self._channels.apply(block)) is not None:
                kept.append((source, wanted))
        outputs: list[Output] = []
        for part in self._recorder.split(kept) if self._recorder else [kept]:
            if self._recorder:
                with self._writing("recording", self._settings.record):
                    self._recorder.write(part)
            for source, block in part:
                outputs += self._feed_one(source, block)
        return in_sample_order(outputs)

    def _feed_one(self, source: int, block: Block) -> list[Output]:
        try:
            outputs = self._pipeline.feed(replace(block, gap=True) if self._gap else block, source)
        except InputError:
            raise  # The settings do not fit this feed, and no later message will change that.
        except Exception as error:
            log.debug("%s: a block failed", self._stream, exc_info=True)
            self.fault = describe_fault(error)
            self._tally.drop("internal_error", len(block), self.fault)
            self._gap = True
            return []
        self._gap = False
        return outputs

    def _release(self) -> list[Event]:
        events, self._events = self._events, []
        if self._files and (lines := json_lines(events)):
            for file in self._files:
                with self._writing("events", file.path):
                    file.write(lines)
        return events

    @contextmanager
    def _writing(self, kind: str, where: object) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.errors.failed(kind, where, error.strerror or error)
        else:
            self.errors.worked(kind, where)
