"""Drives the pipeline over a stored recording."""

import time
from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import replace

from streamgc.batch.playback import Playback
from streamgc.batch.trial_signs import TrialSigns
from streamgc.config.loading import validated
from streamgc.config.options import StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.pacing import Pacer
from streamgc.monitor.scheduler import ReplayScheduler
from streamgc.pipeline.pipeline import Output, Pipeline, in_sample_order
from streamgc.pipeline.watch import Findings
from streamgc.results.controls import Control
from streamgc.results.events import Event, SummaryEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Health, Snapshot
from streamgc.storage.recording import End, Start

MOST_ROWS = 16_384
"""Bounds the windows that are cut at once, and the time between two updates of the screen."""
REFRESH = 0.1
TRACE_POINTS = 150
"""A traced replay publishes about this many snapshots for each e-fold of its length."""


class Replay:
    """One pass over a recording. No window is skipped.

    Args:
        executor: fits the windows, at most `ahead` tasks ahead of the exporter. Without one they
            are fitted on the calling thread.
        speed: paces the replay, 1 being real time; None is as fast as possible.
        traced: publish often enough for the statistic to be drawn over time.
    """

    def __init__(
        self,
        playback: Playback,
        exporter: Exporter,
        executor: Executor | None = None,
        *,
        ahead: int = 4,
        speed: float | None = None,
        traced: bool = False,
    ) -> None:
        self._playback, self._exporter = playback, exporter
        self._executor, self._ahead, self._traced = executor, ahead, traced
        rate = playback.settings.rate or playback.rate
        self._pacer = None if speed is None else Pacer(rate, speed)
        self._began: float | None = None
        self._read = self._rows = 0
        self._run: _Run | None = None

    @property
    def progress(self) -> float:
        """The share of the work that is done. Reading leads feeding, which leads fitting."""
        fitted = self._run.fitted if self._run else 0.0
        return self._playback.origin.progress * self._rows / max(self._read, 1) * fitted

    def run(self) -> Snapshot:
        """Replay to the end, and return the last snapshot of the last run that was long enough."""
        run: _Run | None = None
        result: Snapshot | None = None
        signs = TrialSigns(self._playback)
        try:
            for step in self._playback.steps:
                if isinstance(step, Start):
                    if run:
                        result = self._end(run, killed=run.health is None) or result
                    run = self._run = self._start(step)
                elif run and isinstance(step, End):
                    run.health = Health(rejected=step.rejected, dropped=step.dropped)
                    run.findings = step.findings
                elif run and isinstance(step, Control):
                    run.control(step)
                elif run and isinstance(step, tuple):
                    self._read += len(step[1])
                    signs.add(step[1])
                    for piece in self._pieces(step[1]):
                        self._rows += len(piece)
                        run.feed(piece, step[0], hold=self._pacer is None)
            if run is None:
                raise InputError(f"The files of {self._playback.stream} can no longer be read.")
            self._playback.origin.notes.extend(signs.warnings())
            if last := self._end(run, needed=result is None):
                return last
            assert result is not None
            self._exporter.publish(result, [])
            return result
        finally:
            if run:
                run.scheduler.cancel()

    def _end(self, run: "_Run", *, killed: bool = False, needed: bool = False) -> Snapshot | None:
        """The run's last snapshot; None if it is too short, which is an error if it is `needed`."""
        shortfall = run.shortfall() if killed else run.take_last_look()
        if shortfall and needed:
            raise InputError(shortfall)
        snapshot = run.close(summary=not killed)
        if not shortfall:
            return snapshot
        self._playback.origin.notes.append(
            f"One run of the daemon, of {snapshot.samples} samples, is too short for a result."
        )
        return None

    def _start(self, start: Start) -> "_Run":
        settings = validated(StreamSettings, start.settings)
        pipeline = Pipeline(
            self._playback.stream, settings, rate_hint=self._playback.rate, sources=start.sources
        )
        if start.state is not None:
            pipeline.set_state(start.state)
        scheduler = ReplayScheduler(pipeline, self._executor, self._ahead)
        return _Run(pipeline, scheduler, self._exporter, eager=self._traced or bool(self._pacer))

    def _pieces(self, block: Block) -> Iterator[Block]:
        if self._pacer is not None:
            for due, piece in self._pacer.pieces(block):
                if self._began is not None:
                    time.sleep(max(0.0, self._began + due - time.monotonic()))
                yield piece
                # The clock starts after the first piece, which may have had to wait for compiling.
                self._began = self._began or time.monotonic() - due
            return
        done = 0
        while done < len(block):
            rows = max(8, self._rows // TRACE_POINTS) if self._traced else MOST_ROWS
            piece = block.rows(done, done + min(rows, MOST_ROWS))
            done += len(piece)
            yield piece


class _Run:
    """A pipeline from its start to its summary. A daemon's recording may hold several."""

    def __init__(
        self, pipeline: Pipeline, scheduler: ReplayScheduler, exporter: Exporter, *, eager: bool
    ) -> None:
        self._pipeline, self.scheduler, self._exporter = pipeline, scheduler, exporter
        self._eager = eager
        self._held: list[Output] = list(pipeline.pending)
        self._events: list[Event] = []
        self._published, self._shown = 0.0, 0
        self.health: Health | None = None
        """The counts that a clean end left."""
        self.findings: Findings | None = None
        """The daemon's own, which the summary shows if the replay could not repeat them."""

    def feed(self, block: Block, source: int, *, hold: bool) -> None:
        outputs = self._held + self._pipeline.feed(block, source)
        # The latest outputs are held back, since a last look would belong before some of them.
        ready, self._held = (self._held, outputs[len(self._held) :]) if hold else (outputs, [])
        self._schedule(ready, drain=not hold)
        # A recording of single readings has many blocks to a sample, and a snapshot is costly.
        samples = self._pipeline.samples
        grown = samples - self._shown > (samples // (2 * TRACE_POINTS) if hold else 0)
        if (self._eager and grown) or time.monotonic() - self._published > REFRESH:
            self._publish(self._pipeline.snapshot())

    def control(self, control: Control) -> None:
        self._held += self._pipeline.control(control)

    @property
    def fitted(self) -> float:
        """The share of the samples so far whose windows are done."""
        waiting = self._pipeline.pending
        return waiting[0].start / self._pipeline.samples if waiting else 1.0

    def _schedule(self, outputs: list[Output], *, drain: bool) -> None:
        for events in self.scheduler.add(outputs, drain=drain):
            self._events += events
            if time.monotonic() - self._published > REFRESH:
                self._publish(self._pipeline.snapshot())

    def shortfall(self) -> str | None:
        return self._pipeline.shortfall()

    def take_last_look(self) -> str | None:
        """The data is over. Returns why it is too short for any answer, if it is."""
        try:
            self._held = in_sample_order(self._held + self._pipeline.finish())
        except InputError as error:  # The samples were too few to show a rate or an order.
            return str(error)
        return self.shortfall()

    def close(self, *, summary: bool) -> Snapshot:
        self._schedule(self._held, drain=True)
        snapshot = self._pipeline.snapshot(self.health or Health())
        if self.findings:
            snapshot = replace(snapshot, **vars(self.findings))
        if summary:
            self._events.append(SummaryEvent(snapshot))
        self._publish(snapshot)
        return snapshot

    def _publish(self, snapshot: Snapshot) -> None:
        events, self._events = self._events, []
        self._exporter.publish(snapshot, events)
        self._published, self._shown = time.monotonic(), snapshot.samples
