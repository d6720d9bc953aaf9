"""The numerical half of the pipeline: the sequential test, and the cutting of windows."""

from collections.abc import Iterator
from dataclasses import asdict, replace

from streamgc.channels.diagnose import diagnose
from streamgc.config.options import EngineOptions
from streamgc.ingest.block import Block
from streamgc.ingest.options.base import in_samples
from streamgc.ingest.ring import RingBuffer, widened
from streamgc.methods.registry import allowed_for
from streamgc.pipeline.windows import Schedule, WindowJob
from streamgc.results.events import DecisionEvent
from streamgc.sequential.engine import SequentialTest, Transition
from streamgc.stats.arrays import Saved
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.state import State

CHECKED_SAMPLES = 2048
FIRST_CHECK = 256
CHECK_EVERY = 8192


class Inference:
    """Takes aligned, filtered samples, once order and rate are known.

    A channel alone has no pairs, so it gives neither decisions nor windows.

    Attributes:
        test: the sequential test.
        time: the data's own time at the latest sample.
    """

    def __init__(
        self,
        stream: str,
        options: EngineOptions,
        *,
        channels: tuple[str, ...],
        order: int,
        rate: float | None,
        first_width: int | None = None,
    ) -> None:
        """The default window follows the number of channels that the stream's pairs began with."""
        self.stream, self.channels, self.order, self._rate = stream, channels, order, rate
        self._options, self._stated = options, options.stated()
        self.test = SequentialTest(
            (),
            order=order,
            alpha=options.alpha,
            memory=None if options.memory == "inf" else in_samples(options.memory, rate, "memory"),
            hop=in_samples(options.hop, rate, "hop"),
            guard=options.guard,
            conditional=options.conditional,
            min_effect=options.min_effect,
            keep_strays=options.keep_strays,
        )
        self.test.add_channels(channels)
        self._plan_windows(first_width or len(channels))
        self._ring = self._new_ring()
        self.samples = 0
        self.time: float | None = None

    def _plan_windows(self, width: int) -> None:
        options = self._options
        self._schedules = [
            Schedule.of(options, method, channels=max(width, 2), order=self.order, rate=self._rate)
            for method in options.method
        ]
        self._first_width = width

    def widen(self, channels: tuple[str, ...]) -> None:
        """Take in channels that appeared late."""
        if self._first_width < 2 <= len(channels):
            self._plan_windows(len(channels))
            self._keep_columns(list(range(len(self.channels))))
        self.test.add_channels(channels[len(self.channels) :])
        self.channels = channels

    def follow(self, channels: tuple[str, ...]) -> None:
        """Free the channels that are not among these, in their order, and take in the new."""
        kept: list[int] = []
        for column, name in enumerate(self.channels):
            if channels[len(kept) : len(kept) + 1] == (name,):
                kept.append(column)
        if len(kept) < len(self.channels):
            self.test.remove_channels([n for k, n in enumerate(self.channels) if k not in kept])
            self._keep_columns(kept)
            self.channels = channels[: len(kept)]
        if channels != self.channels:
            self.widen(channels)

    def _keep_columns(self, kept: list[int]) -> None:
        held = self._ring.get_state()
        values = widened(held["values"], len(self.channels))[:, kept]
        self._ring = self._new_ring()
        self._ring.set_state(held | {"values": values})

    @property
    def _has_pairs(self) -> bool:
        return len(self.channels) > 1

    def _new_ring(self) -> RingBuffer:
        return RingBuffer(max([CHECKED_SAMPLES] + [s.window for s in self._schedules]))

    @property
    def next_check(self) -> int:
        """The sample count at which the data is next diagnosed: often at first, then rarely."""
        if self.samples >= CHECK_EVERY:
            return (self.samples // CHECK_EVERY + 1) * CHECK_EVERY
        return max(FIRST_CHECK, 1 << self.samples.bit_length())

    def feed(self, block: Block) -> list[DecisionEvent | WindowJob]:
        """The decisions that the block brings, and the windows that it completes."""
        if block.gap:
            self.test.mark_gap()
        first = self.samples
        decisions = [
            self._event(change, block.time_at(change.sample - first))
            for change in self.test.update(block.values)
        ]
        return [*decisions, *self._cut_windows(block)]

    def _cut_windows(self, block: Block) -> Iterator[WindowJob]:
        done = 0
        while done < len(block):
            ends = [schedule.next_end(self.samples) for schedule in self._schedules]
            rows = min([len(block) - done] + [end - self.samples for end in ends])
            self._ring.append(block.values[done : done + rows], gap=block.gap and done == 0)
            done += rows
            self.samples += rows
            self.time = block.time_at(done - 1)
            for schedule, end in zip(self._schedules, ends, strict=True):
                if end == self.samples and self._has_pairs:
                    yield self._job(schedule)

    def finish(self) -> list[DecisionEvent | WindowJob]:
        """A last look, and one fit of everything for each method that never filled a window."""
        return [
            *(self._event(change, self.time) for change in self.test.decide()),
            *(self._job(s) for s in self._schedules if self.samples < s.window and self._has_pairs),
        ]

    def diagnose(self, rate: float | None) -> tuple[Diagnostic, ...]:
        if not self._has_pairs:
            message = (
                f"{self.channels[0]} is the only channel, so there are no pairs and no links. "
                "It can still have incidents."
            )
            return (Diagnostic("single_channel", message, self.channels),)
        recent = self._ring.latest(CHECKED_SAMPLES)
        allowed = allowed_for(str(schedule.arguments["method"]) for schedule in self._schedules)
        kinds = self._stated.kinds_of(self.channels)
        linked = self.test.state == State.CAUSAL
        found = diagnose(
            recent,
            self.channels,
            self.order,
            rate,
            allowed,
            kinds=kinds,
            goes_on=True,
            linked=linked,
        )
        # The test knows no rate, and so cannot tell mixing from hum or from a quick effect.
        return (*(w for w in self.test.diagnose() if w.kind != "mixed_channels"), *found)

    def _job(self, schedule: Schedule) -> WindowJob:
        start = max(0, self.samples - schedule.window)
        values = self._ring.latest(schedule.window)
        return WindowJob(start, self.samples, self.time, self.channels, values, schedule.arguments)

    def _event(self, change: Transition, time: float | None) -> DecisionEvent:
        return DecisionEvent(
            self.stream,
            change.sample,
            time,
            self.channels[change.source],
            self.channels[change.target],
            change.state,
            change.statistic,
            change.strength,
            change.reason,
        )

    def schedule_of(self, method: str) -> Schedule:
        return next(s for s in self._schedules if s.arguments["method"] == method)

    def save_job(self, job: WindowJob) -> Saved:
        return asdict(replace(job, arguments={})) | {"arguments": job.method}

    def restore_job(self, saved: Saved) -> WindowJob:
        arguments = self.schedule_of(saved["arguments"]).arguments
        return WindowJob(**{**saved, "channels": tuple(saved["channels"]), "arguments": arguments})

    def get_state(self) -> Saved:
        return {
            "channels": list(self.channels),
            "first_width": self._first_width,
            "order": self.order,
            "rate": self._rate,
            "samples": self.samples,
            "time": self.time,
            "test": self.test.get_state(),
            "ring": self._ring.get_state(),
        }

    @classmethod
    def restored(cls, stream: str, options: EngineOptions, saved: Saved) -> "Inference":
        shape = {key: saved[key] for key in ("order", "rate", "first_width")}
        inference = cls(stream, options, channels=tuple(saved["channels"]), **shape)
        inference.samples, inference.time = saved["samples"], saved["time"]
        inference.test.set_state(saved["test"])
        inference._ring.set_state(saved["ring"])
        return inference


Engine = Inference  # The released name.
