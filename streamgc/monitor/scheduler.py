"""Fits a pipeline's windows off its thread, and hands its events back in sample order."""

import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor, wait
from dataclasses import dataclass, field

from streamgc.monitor.faults import describe_fault
from streamgc.pipeline.pipeline import Output, Pipeline
from streamgc.pipeline.watch import WatchEvent
from streamgc.pipeline.windows import WindowFit, WindowJob, fit_window, fit_windows
from streamgc.results.events import Event

log = logging.getLogger("streamgc")

BATCH_SECONDS = 0.25
"""A replay packs quick windows into tasks of about this long, to spread a task's overhead."""
BATCH_VALUES = 2**18

LATE_SECONDS = 1.0
"""Live, a window that has waited this long for its turn gives way to a newer one."""
BACKLOG_VALUES = 2**22
PATIENCE = 0.5
"""Live, events wait this long for an earlier window before they overtake it."""


class ReplayScheduler:
    """Skips no window: the caller waits while `ahead` tasks are unfinished."""

    def __init__(self, pipeline: Pipeline, executor: Executor | None, ahead: int) -> None:
        self._pipeline, self._executor, self._ahead = pipeline, executor, ahead
        self._batch: list[Output] = []
        self._batch_seconds = 0.0
        self._batch_values = 0
        self._tasks: deque[tuple[list[Output], Future[list[WindowFit]]]] = deque()
        self._seconds: dict[str, float] = {}

    def add(self, outputs: Iterable[Output], *, drain: bool = False) -> Iterator[list[Event]]:
        """Take the pipeline's outputs, and yield events as they are ready; all, with `drain`."""
        for output in outputs:
            self._batch.append(output)
            if isinstance(output, WindowJob):
                self._batch_seconds += self._seconds.get(output.method, BATCH_SECONDS)
                self._batch_values += output.values.size
            if self._batch_seconds >= BATCH_SECONDS or self._batch_values >= BATCH_VALUES:
                self._submit()
                yield from self._collect(keep=self._ahead)
        if drain or not self._batch_values:
            self._submit()
        yield from self._collect(keep=0 if drain else self._ahead)

    def _submit(self) -> None:
        jobs = [output for output in self._batch if isinstance(output, WindowJob)]
        if jobs and self._executor is not None:
            self._tasks.append((self._batch, self._executor.submit(fit_windows, jobs)))
        elif jobs or not self._tasks:
            fitted: Future[list[WindowFit]] = Future()
            fitted.set_result(fit_windows(jobs))
            self._tasks.append((self._batch, fitted))
        else:
            self._tasks[-1][0].extend(self._batch)
        self._batch, self._batch_seconds, self._batch_values = [], 0.0, 0

    def _collect(self, keep: int) -> Iterator[list[Event]]:
        while self._tasks:
            outputs, future = self._tasks[0]
            if not future.done() and len(self._tasks) <= keep:
                break
            fits = iter(future.result())
            self._tasks.popleft()
            events: list[Event] = []
            for output in outputs:
                if isinstance(output, WindowJob):
                    fit = next(fits)
                    self._seconds[output.method] = fit.seconds
                    events += self._pipeline.complete(output, fit.outcome)
                else:
                    events.append(output)
            yield events

    def cancel(self) -> None:
        for _, future in self._tasks:
            future.cancel()


@dataclass(eq=False)
class _Fitting:
    job: WindowJob
    future: Future[WindowFit]
    since: float
    events: list[Event] | None = None
    overtaken: bool = False


@dataclass
class _Lane:
    """A method's own thread, so that a slow method never delays a fast one."""

    thread: ThreadPoolExecutor
    fitting: deque[_Fitting] = field(default_factory=deque)


class _AbandonedError(Exception):
    """Ends a long fit whose stream has stopped."""


class LiveScheduler:
    """Never makes the caller wait: a late window is skipped and counted.

    Attributes:
        seconds: how long each method's latest fit took.
    """

    def __init__(self, pipeline: Pipeline, on_fit: Callable[[], None]) -> None:
        """`on_fit` is called, from any thread, when `add` has something new to return."""
        self._pipeline, self._on_fit = pipeline, on_fit
        self._lanes = {
            method.name: _Lane(ThreadPoolExecutor(1, f"streamgc-{method.name}"))
            for method in pipeline.settings.method
        }
        self._outbox: deque[Event | _Fitting] = deque()
        self._watch_thread = ThreadPoolExecutor(1, "streamgc-map")
        self._watching: Future[None] | None = None
        self._awaited, self._awaited_since = 0, 0.0
        pipeline.watches_inline = False
        self._closed = False
        self.seconds: dict[str, float] = {}

    @property
    def holding(self) -> bool:
        """Whether events are waiting for a window, or for the map."""
        return bool(self._outbox)

    @property
    def owes_events(self) -> bool:
        """Whether the samples so far may yet give any, apart from those of overtaken windows."""
        watch = self._pipeline.watch
        return self.holding or (watch is not None and (watch.is_behind or watch.has_events))

    def add(self, outputs: Iterable[Output], *, patience: float = PATIENCE) -> list[Event]:
        """Take the pipeline's outputs, and return the events that are ready."""
        for output in outputs:
            self._outbox.append(self._start(output) if isinstance(output, WindowJob) else output)
        events, watched = self._complete(), self._watch(patience)
        while self._outbox:
            head = self._outbox[0]
            sample = (
                head.job.end - 0.5 if isinstance(head, _Fitting) else getattr(head, "sample", 0)
            )
            events += self._watch_events(min(sample, watched))
            if sample > watched:
                break
            if not isinstance(head, _Fitting):
                events.append(head)
            elif head.events is not None:
                events += head.events
            elif (
                time.monotonic() - head.since >= patience
                or self.seconds.get(head.job.method, 0) >= patience
            ):
                head.overtaken = True
            else:
                break
            self._outbox.popleft()
        return events if self._outbox else [*events, *self._watch_events(math.inf)]

    def _watch(self, patience: float) -> float:
        """Keep the map's thread going. Returns the sample up to which events need not wait."""
        if (watch := self._pipeline.watch) is None or self._closed:
            return math.inf
        try:
            self._watching = watch.work_on(self._watch_thread, self._watched)
        except Exception as error:
            log.error("%s: the map starts afresh. %s", self._pipeline.stream, describe_fault(error))
            log.debug("%s: the map failed", self._pipeline.stream, exc_info=True)
            watch.start_afresh()
            self._watching = None
        if self._watching is None or (watch.is_held_up and patience < math.inf):
            return math.inf
        # Patience runs from when the map was last where the samples then stood.
        if watch.done >= self._awaited:
            self._awaited, self._awaited_since = self._pipeline.samples, time.monotonic()
        return watch.done if time.monotonic() - self._awaited_since < patience else math.inf

    def _watched(self) -> None:
        watch = self._pipeline.watch
        if not self._closed and watch and (self._outbox or watch.has_events or watch.is_behind):
            self._on_fit()

    def _watch_events(self, before: float) -> list[WatchEvent]:
        return self._pipeline.watch.take(before) if self._pipeline.watch else []

    @property
    def busy(self) -> bool:
        """Whether windows, or samples for the map, are still to be worked on."""
        watch = self._pipeline.watch
        return bool(self._pipeline.pending) or (watch is not None and watch.is_behind)

    def drain(self, seconds: float) -> list[Event]:
        """Wait up to `seconds` for the fits under way, then return every event that is held."""
        deadline, events = time.monotonic() + seconds, self.add((), patience=math.inf)
        wait([f.future for lane in self._lanes.values() for f in lane.fitting], timeout=seconds)
        while self._watching and (left := deadline - time.monotonic()) > 0:
            wait([self._watching], timeout=left)
            events += self.add((), patience=math.inf)
        return events + self.add((), patience=0)

    def close(self) -> None:
        """Give up the windows that are left."""
        self._closed = True
        if self._pipeline.watch:
            self._pipeline.watch.stop()
        self._watch_thread.shutdown(wait=False)
        for lane in self._lanes.values():
            lane.thread.shutdown(wait=False, cancel_futures=True)
            while lane.fitting:
                self._pipeline.skip(lane.fitting.popleft().job)

    def _start(self, job: WindowJob) -> _Fitting:
        lane, now = self._lanes[job.method], time.monotonic()
        excess = len(lane.fitting) - BACKLOG_VALUES // job.values.size
        for older in list(lane.fitting):
            if excess <= 0 and now - older.since < LATE_SECONDS:
                break
            if older.future.cancel():
                excess -= 1
                older.events = []
                lane.fitting.remove(older)
                self._pipeline.skip(older.job)
        fitting = _Fitting(job, lane.thread.submit(self._fit, job), now)
        fitting.future.add_done_callback(lambda _: self._closed or self._on_fit())
        lane.fitting.append(fitting)
        return fitting

    def _fit(self, job: WindowJob) -> WindowFit:
        try:
            return fit_window(job, self._carry_on)
        except Exception as error:
            if not self._closed:
                log.debug("%s: %s failed", self._pipeline.stream, job.method, exc_info=True)
            return WindowFit(describe_fault(error), 0.0)

    def _carry_on(self, _done: int, _total: int) -> None:
        if self._closed:
            raise _AbandonedError

    def _complete(self) -> list[Event]:
        """Complete the finished fits, and return the events of those that were overtaken."""
        events: list[Event] = []
        for method, lane in self._lanes.items():
            while lane.fitting and lane.fitting[0].future.done():
                fitting = lane.fitting.popleft()
                fit = fitting.future.result()
                self.seconds[method] = fit.seconds
                fitting.events = self._pipeline.complete(fitting.job, fit.outcome)
                if fitting.overtaken:
                    events += fitting.events
        return events
