"""The part of a live stream that blocks: the pipeline and the disk. It runs on its own thread."""

import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from streamgc.config.options import StreamSettings
from streamgc.config.paths import event_files
from streamgc.errors import InputError
from streamgc.ingest.block import Block, queue_weight
from streamgc.ingest.channels import ChannelFilter
from streamgc.ingest.tally import Tally
from streamgc.monitor.admission import Admission
from streamgc.monitor.checkpointing import Unsaved
from streamgc.monitor.controls import ControlKeeper
from streamgc.monitor.dropping import DropWatch
from streamgc.monitor.faults import describe_fault
from streamgc.monitor.scheduler import PATIENCE, LiveScheduler
from streamgc.monitor.sinks import EventFile, WriteErrors
from streamgc.monitor.store import Store
from streamgc.pipeline.pipeline import Output, Pipeline, in_sample_order
from streamgc.results.controls import ControlRequest
from streamgc.results.events import (
    ChangeEvent,
    Event,
    SummaryEvent,
    WarningEvent,
    WindowEvent,
    json_lines,
)
from streamgc.results.snapshot import Health, Snapshot
from streamgc.stats.arrays import Saved
from streamgc.storage.recorder import Recorder

log = logging.getLogger("streamgc")

Batch = Sequence[tuple[int, Block]]

DRAIN_SECONDS = 5.0
"""How long a stream that was told to stop waits for the windows under way."""
WORKER_POLL_SECONDS = 0.05


class Worker:
    """Owns one stream's pipeline, resumed from its checkpoint if there is one.

    Attributes:
        positions: where each source would carry on after the blocks handled so far.
        resumed: whether the stream began from a checkpoint.
        unsaved: what was handled since the last checkpoint.
        store: the checkpoint and the journal, if there is a state folder.
        deadline: no fit is waited for beyond this monotonic time. Any thread may set it.
        refused: the pipeline has refused its samples.
        controlled: a control came since the last attempt at a checkpoint. No journal holds those.
        saving: a checkpoint is being written.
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
        self._admission = Admission(settings, tally, stored=bool(state or settings.record))
        self._drops = DropWatch()
        self._missed: set[str] = set()
        self._gap = False
        self.fault: str | None = None
        self.deadline = math.inf
        self.refused = self.saving = self.controlled = False
        self._on_fit, self._fitted = on_fit, threading.Event()
        self.store = None if state is None else Store(state, stream, settings, tally)
        # What can refuse the settings comes first, since loading may set the checkpoint aside.
        self._files = [EventFile(path) for path in event_files(settings)]
        self._recorder = None
        if settings.record:
            self._recorder = Recorder(stream, settings, self._get_state, checkpoints=state)
        restored = self.store.load(self._restore) if self.store else None
        self.resumed = restored is not None
        fresh: list[Any] = [None] * len(settings.source)
        self._pipeline, self.positions = restored or (self._new_pipeline(), fresh)
        if restored:
            log.info("%s: resumed at sample %d", stream, self._pipeline.samples)
        self.unsaved, self._announced = Unsaved(), 0
        self._note_drops(0, self.samples)
        written = {"checkpoint": state, "recording": settings.record, "events": settings.events}
        written["journal"] = state if self.store and self.store.journal else None
        self.errors = WriteErrors(stream, [kind for kind, used in written.items() if used])
        self.scheduler = LiveScheduler(self._pipeline, self._note_fit)
        self._controls = ControlKeeper(state, stream, settings.identity())
        if (control := self._controls.at_start()) != self._pipeline.standing:
            self._pipeline.control(control)
        self._events = self.scheduler.add(list(self._pipeline.pending))

    def _new_pipeline(self) -> Pipeline:
        return Pipeline(self._stream, self._settings, sources=len(self._settings.source))

    def _get_state(self) -> Saved:
        return self._pipeline.get_state()

    def _restore(self, saved: Saved) -> tuple[Pipeline, list[Any]]:
        pipeline = self._new_pipeline()
        pipeline.set_state(saved["pipeline"])
        self._admission.follow(pipeline.engine_channels)
        # The clock may have taken in more than the engine could.
        if too_many := self._admission.admit(pipeline.channels):
            pipeline.leave_out(too_many)
        self._channels.kept(pipeline.channels)  # The feed has sent these.
        self._missed = set(saved.get("missed", ()))
        return pipeline, list(saved["positions"])

    def _note_fit(self) -> None:
        self._fitted.set()
        self._on_fit()

    def handle(self, batch: Batch, *, drain: bool = False, settle: bool = False) -> list[Event]:
        """Take some blocks, or none, and return the events that are ready.

        With `drain`, no event stays held, so that a checkpoint can follow without losing one.
        `settle` is its released name.
        """
        # By the time of arrival, so that samples from the journal are muted as they were at first.
        if lifting := self._controls.expired((batch and batch[0][1].received) or time.time()):
            self.control(lifting)
        began, before = time.thread_time(), self.samples
        self._events += self.scheduler.add(self._feed(batch))
        self.unsaved.seconds += time.thread_time() - began if batch else 0
        if batch:
            self._note_drops(sum(len(block) for _, block in batch), before)
        if (drain or settle) and self.scheduler.holding:
            self._events += self.scheduler.drain(PATIENCE)
        for warning in self._channels.warnings:
            if not self._missed.issuperset(warning.channels):
                self._missed.update(warning.channels)
                sample = max(self.samples - 1, 0)
                self._events.append(WarningEvent(self._stream, sample, None, warning))
        return self._release()

    def _note_drops(self, offered: int, samples_before: int) -> None:
        counts, own = self._pipeline.tally.dropped, self._tally.dropped
        for reason in ("internal_error", "too_many_channels"):  # The others are the sources'.
            counts[reason] = counts.get(reason, 0) + own.get(reason, 0)
        self._drops.note(offered, counts, advanced=self.samples > samples_before)

    def control(self, request: ControlRequest) -> None:
        """Its events come from the next `handle`. A checkpoint should be written before that."""
        control = self._controls.granted(request)
        self._keep_controls()
        if self._recorder:
            with self._writing("recording", self._settings.record):
                self._recorder.write_control(control)
        self._pipeline.control(control)
        self.controlled = True
        self._announced = min(self._announced, self.samples - 1)  # Its event is of that sample.

    def _keep_controls(self) -> None:
        if self._controls.unwritten:
            with self._writing("checkpoint", self._controls.path):
                self._controls.write()

    def map_only(self) -> None:
        """Until `catch_up`, do only what needs no compiled kernel."""
        self._pipeline.defer_inference()

    def catch_up(self) -> None:
        self._events += self.scheduler.add(self._pipeline.catch_up())

    def save(self, beside: Saved | None = None) -> None:
        """Write a checkpoint. `beside` is the state that the event loop has."""
        if self.store is None:
            return
        self.saving, self.controlled = True, False
        with self._writing("checkpoint", self.store.checkpoint.path):
            state = {"pipeline": self._pipeline.get_state(), "positions": self.positions}
            give_way = self._recorder.give_way if self._recorder else lambda _size: None
            state |= {"missed": sorted(self._missed)} | (beside or {})
            self.store.save(state, has_samples=self.samples > 0, give_way=give_way)
            self.unsaved = Unsaved()
            self._controls.note_checkpoint()
        self._keep_controls()
        self.saving = False

    def wait_for_fits(self, seconds: float) -> list[Event]:
        """Wait, for `seconds` or until the deadline, and return all events."""
        self._wait_for_fits(seconds)
        return self._release()

    def _wait_for_fits(self, seconds: float) -> None:
        limit = time.monotonic() + seconds
        while self.scheduler.busy and time.monotonic() < min(limit, self.deadline):
            self._fitted.wait(WORKER_POLL_SECONDS)
            self._fitted.clear()
            self._events += self.scheduler.add((), patience=math.inf)
        self._events += self.scheduler.drain(0)

    def finish(self, health: Health, seconds: float) -> tuple[Snapshot, list[Event]]:
        """Save, take the last look that a replay takes, and sum up, within about `seconds`."""
        deadline = time.monotonic() + seconds
        self._wait_for_fits(seconds)
        self.save()
        return self.sum_up(health, deadline - time.monotonic())

    def sum_up(self, health: Health, seconds: float) -> tuple[Snapshot, list[Event]]:
        """The last look, which no checkpoint may follow, and the summary."""
        self._announced = 0  # No run before has taken this look.
        self._events += self.scheduler.add(self._pipeline.finish())
        self._wait_for_fits(max(PATIENCE, seconds))
        self.scheduler.close()
        health = replace(health, rejected=self._tally.rejected, dropped=self._tally.dropped)
        if self._recorder:
            counts = {"rejected": health.rejected, "dropped": health.dropped}
            with self._writing("recording", self._settings.record):
                self._recorder.end(counts, self._pipeline.findings)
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
        self._admission.close()
        if self._recorder:
            self._recorder.close()
        if self.store and self.store.journal:
            self.store.journal.close()

    def snapshot(self, health: Health) -> Snapshot:
        seconds, errors = dict(self.scheduler.seconds), dict(self.errors.counts)
        health = replace(health, window_seconds=seconds, write_errors=errors)
        snapshot = self._pipeline.snapshot(replace(health, dropping=self._drops.reason))
        return replace(snapshot, warnings=snapshot.warnings + self._channels.warnings)

    def _feed(self, batch: Batch) -> list[Output]:
        kept, store = [], self.store
        outputs: list[Output] = []
        if self._admission.has_met_new:
            self._admission.follow(self._pipeline.channels)
        for source, block in batch:
            self.unsaved.samples += len(block)
            self.unsaved.weight += queue_weight(block)
            if block.position is not None:
                self.positions[source] = block.position
            if (wanted := self._channels.apply(block)) is not None:
                wanted = self._admission.apply(wanted)
            if store and store.repeats >= len(block) > 0:  # Recorded and announced before a kill.
                store.repeats -= len(block)
                outputs += self._feed_one(source, wanted) if wanted else []
                self._announced = self.samples
            elif wanted is not None:
                kept.append((source, wanted))
                if store:
                    store.repeats = 0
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
            self.refused = True  # The settings do not fit this feed, and no message will mend that.
            raise
        except Exception as error:
            log.debug("%s: a block failed", self._stream, exc_info=True)
            self.fault = describe_fault(error)
            self._tally.drop("internal_error", len(block), self.fault)
            self._gap = True
            return []
        self._gap = False
        return outputs

    def _release(self) -> list[Event]:
        events, self._events = [e for e in self._events if _sample_of(e) >= self._announced], []
        latest = max((incident.number for incident in self._pipeline.findings.incidents), default=0)
        if self._controls.note_incident(latest):
            self._keep_controls()
        self.write_events(events)
        return events

    def write_events(self, events: Sequence[Event]) -> None:
        """To the stream's files."""
        if self._files and (lines := json_lines(events, self._settings.event_types)):
            for file in self._files:
                with self._writing("events", file.path):
                    file.write(lines)

    @contextmanager
    def _writing(self, kind: str, where: object) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.errors.failed(kind, where, error.strerror or error)
        except MemoryError:
            self.errors.failed(kind, where, "there is too little memory")
        else:
            self.errors.worked(kind, where)


def _sample_of(event: Event) -> float:
    """The last sample that went into it."""
    if isinstance(event, SummaryEvent):
        return math.inf
    if isinstance(event, ChangeEvent):
        return event.sample - 1
    return event.end - 1 if isinstance(event, WindowEvent) else event.sample
