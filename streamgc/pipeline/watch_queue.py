"""Hands blocks to the watch: at once, or on a thread so that a refit holds nothing else up."""

import threading
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import Executor, Future
from dataclasses import asdict
from typing import cast

from streamgc.ingest.block import Block
from streamgc.ingest.ring import without_channels
from streamgc.pipeline.watch import Watch, WatchEvent
from streamgc.results.controls import Control
from streamgc.results.events import IncidentEvent, LinkEvent
from streamgc.stats.arrays import Saved

WAITING_VALUES = 2**23
"""Bounds what waits during a refit. Past it the caller waits too, and its source sheds the load."""
QUICK_REFIT_VALUES = 2**15
"""A refit of no more values than this is over within about a tenth of a second."""


class WatchQueue:
    """The events are the same wherever the work is done.

    Attributes:
        findings: the watch's latest, which any thread may read.
        done: every event before this sample has been made.
        is_held_up: a refit is under way that is not a quick one.
    """

    def __init__(self, watch: Watch) -> None:
        self._watch = watch
        self._blocks: deque[Block | Control] = deque()
        self._events: deque[WatchEvent] = deque()
        # Held while the watch changes, but not during a refit.
        self._lock = threading.Lock()
        self._task: Future[None] | None = None
        self._submitted = self.done = watch.samples
        self._width = 0
        self._stopped = self.is_held_up = False
        self.findings = watch.findings

    def put(self, block: Block) -> None:
        self._blocks.append(block)
        self._submitted, self._width = self._submitted + len(block), len(block.channels)

    def leave_out(self, names: Collection[str]) -> None:
        """Before any work has begun."""
        blocks = iter(without_channels([b for b in self._blocks if isinstance(b, Block)], names))
        items = (item if isinstance(item, Control) else next(blocks, None) for item in self._blocks)
        self._blocks = deque(item for item in items if item is not None)
        self._watch.leave_out(names)

    def put_control(self, control: Control) -> None:
        """It takes effect after the samples so far, and any refit that they bring."""
        self._blocks.append(control)

    @property
    def is_behind(self) -> bool:
        return bool(self._blocks) or self.done < self._submitted or self._watch.due

    @property
    def backlog(self) -> int:
        """Samples that `findings`, if read after this, may not yet take in."""
        return self._submitted - self.done

    @property
    def has_events(self) -> bool:
        return bool(self._events)

    def work(self) -> None:
        """Take all that is queued, on this thread."""
        watch = self._watch
        while (self._blocks or watch.due) and not self._stopped:
            if watch.due:
                with self._lock:
                    work = watch.refit()
                self.is_held_up = work.samples.size > QUICK_REFIT_VALUES
                refit = work()
                self.is_held_up = False
                with self._lock:
                    self._events += watch.complete(refit)
            elif isinstance(block := self._blocks[0], Control):
                with self._lock:
                    self._blocks.popleft()
                    self._events += watch.control(block)
            else:
                with self._lock:
                    rows, events = watch.feed(block)
                    self._events += events
                    if rows < len(block):
                        self._blocks[0] = block.rows(rows, len(block))
                    else:
                        self._blocks.popleft()
            self.findings = watch.findings
            self.done = watch.samples - watch.due

    def work_on(self, thread: Executor, on_done: Callable[[], object]) -> Future[None] | None:
        """Have `thread` take what is queued. Returns its task, unless there is nothing to do."""
        if (task := self._task) is not None and not task.done():
            width = self._width if len(self._blocks) > 1 else 0
            if (self._submitted - self.done) * width < WAITING_VALUES:
                return task
        self._task = None
        if task is not None:
            task.result()
        if self.is_behind and not self._stopped:
            self._task = thread.submit(self.work)
            self._task.add_done_callback(lambda _: on_done())
        return self._task

    def take(self, before: float = float("inf")) -> list[WatchEvent]:
        """The events that are ready, of samples before this one."""
        events = []
        while self._events and self._events[0].sample < before:
            events.append(self._events.popleft())
        return events

    def start_afresh(self) -> None:
        """After `work` has raised: drop the rows that it was at. Open incidents stay open."""
        with self._lock:
            at_rows = self._blocks and isinstance(self._blocks[0], Block)
            self._watch.start_afresh(len(cast(Block, self._blocks.popleft())) if at_rows else 0)
            self.done = self._watch.samples

    def stop(self) -> None:
        """Leave the rest of the queue as it is."""
        self._stopped = True

    def get_state(self) -> Saved:
        with self._lock:
            return {
                "watch": self._watch.get_state(),
                "blocks": [asdict(block) for block in self._blocks],
                "events": [event.get_state() for event in self._events],
            }

    @classmethod
    def restored(cls, watch: Watch, saved: Saved) -> "WatchQueue":
        watch.set_state(saved["watch"])
        queue = cls(watch)
        for block in saved["blocks"]:
            if "mutes" in block:
                queue.put_control(Control.restored(block))
            else:
                queue.put(Block.restored(block))
        for event in saved["events"]:
            queue._events.append((LinkEvent if "link" in event else IncidentEvent).restored(event))
        return queue
