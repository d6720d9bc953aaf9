"""The one path from blocks to events, which `run`, `replay`, `demo` and `Monitor` all drive."""

from collections import Counter, deque
from collections.abc import Collection, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from streamgc.config.options import MethodSettings, StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.channels import ChannelFilter
from streamgc.ingest.tally import Tally
from streamgc.pipeline.change import ChangeDetector
from streamgc.pipeline.inference import Inference
from streamgc.pipeline.outages import KEPT_OUTAGES, Outage, outages_in
from streamgc.pipeline.preparation import Preparation
from streamgc.pipeline.watch import Findings, Watch, WatchEvent
from streamgc.pipeline.watch_queue import WatchQueue
from streamgc.pipeline.windows import WindowJob
from streamgc.results.controls import Control
from streamgc.results.events import ChangeEvent, DecisionEvent, Event, WarningEvent, WindowEvent
from streamgc.results.snapshot import Health, Snapshot
from streamgc.stats.arrays import Saved
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.network import Network

Output = DecisionEvent | WatchEvent | WarningEvent | WindowJob

SIDE_BY_SIDE_VALUES = 2**15
"""A block this large is worth a thread, so that the map works beside the sequential test."""
QUIET_SAMPLES = 65_536
"""A warning is announced again only after it has not held for this long."""
LOST_ON_THE_WAY = ("overload", "undelivered", "unsaved")
"""A sample counter misses the samples dropped for these reasons too, which are counted already."""
_COMPLEX = Diagnostic(
    "complex_signals",
    "The signals are complex, which only the sequential test and the window method pairwise take. "
    "There is no map, and there are no incidents.",
)


def in_sample_order(outputs: Iterable[Output]) -> list[Output]:
    """Sorted by the sample that caused them; a window follows the decisions on its last sample."""
    return sorted(outputs, key=lambda o: o.end - 0.5 if isinstance(o, WindowJob) else o.sample)


class Pipeline:
    """Blocks in, events out, with no I/O and no wall clock. Chunking changes no result.

    Windows come out as jobs, so that the caller chooses where they are fitted. Each goes back
    through `complete` or `skip`, a method's jobs in the order they came.

    Attributes:
        tally: samples that the clock left out.
        pending: the jobs that have not come back.
        watch: the map and incidents, from the first sample on, unless they are off.
        standing: the mutes in force, and the incidents' numbers that earlier runs have used.
        watches_inline: `feed` does their work and returns their events. A caller that turns this
            off does both through `watch`, where it likes.
    """

    def __init__(
        self,
        stream: str,
        settings: StreamSettings,
        *,
        rate_hint: float | None = None,
        sources: int = 1,
    ) -> None:
        self.stream, self.settings = stream, settings
        self._rate_hint, self._sources = rate_hint, sources
        self.tally = Tally(stream)
        self.pending: list[WindowJob] = []
        self.watch: WatchQueue | None = None
        self.watches_inline = True
        self.standing = Control()
        self._shown_settings = settings.shaping()
        self._preparation = Preparation(
            stream, settings, self.tally, rate_hint, sources, forgets=True
        )
        self._deferred: list[Block] | None = None
        self._inference: Inference | None = None
        self._detector: ChangeDetector | None = None
        self._complex = False
        self._changes = 0
        self._lost = 0
        self._outages: deque[Outage] = deque(maxlen=KEPT_OUTAGES)
        self._latest: dict[str, tuple[WindowJob, WindowEvent]] = {}
        self._skipped = {method.name: 0 for method in settings.method}
        self._warnings: dict[str, tuple[Diagnostic, ...]] = {}
        self._last_held: dict[str, int] = {}

    @property
    def samples(self) -> int:
        return self._inference.samples if self._inference else 0

    @property
    def channels(self) -> tuple[str, ...]:
        """Those of the engine, and those that the clock is about to give it."""
        return self._preparation.channels

    @property
    def engine_channels(self) -> tuple[str, ...]:
        return self._inference.channels if self._inference else ()

    def leave_out(self, names: Collection[str]) -> None:
        """Free these channels of a pipeline that was just restored. The others keep their past."""
        if self._inference:
            if not (kept := tuple(name for name in self.engine_channels if name not in names)):
                raise InputError("none of its channels is wanted any more")
            self._inference.follow(kept)
        self._preparation.leave_out(names)
        if self.watch:
            self.watch.leave_out(names)
        for origin, found in self._warnings.items():
            self._warnings[origin] = tuple(w for w in found if set(w.channels).isdisjoint(names))

    @property
    def findings(self) -> Findings:
        return self.watch.findings if self.watch else Findings()

    def feed(self, block: Block, source: int = 0) -> list[Output]:
        """Take a block from the stream's `source`-th source."""
        if np.iscomplexobj(block.values) and not self._complex:
            self._suit_complex()
        blocks = self._preparation.push(block, source)
        if self._deferred is None:
            return self._run(blocks)
        for each in blocks:
            self._watch(each, self.samples)
        self._deferred += blocks
        return []

    def control(self, control: Control) -> list[Output]:
        """Apply it after the samples that have reached the engine, and before any other."""
        self.standing = Control(control.mutes, count=max(control.count, self.standing.count))
        if self.watch:
            self.watch.put_control(control)
        return self._run([])

    def _suit_complex(self) -> None:
        """The map, incidents and the default window method take only real signals."""
        methods = self.settings.method
        if methods == StreamSettings.model_fields["method"].default and not self._inference:
            methods = (MethodSettings(name="pairwise"),)
            self._skipped = {"pairwise": 0}
        changes = {"map": False, "incidents": False, "method": methods}
        self._complex, self.settings = True, self.settings.model_copy(update=changes)
        self._shown_settings = self.settings.shaping()

    def defer_inference(self) -> None:
        """Feed only the watch, until `catch_up`. No state can be taken meanwhile."""
        self._deferred = []

    def catch_up(self) -> list[Output]:
        blocks, self._deferred = self._deferred or [], None
        return self._run(blocks, watched=True)

    def finish(self) -> list[Output]:
        """The data is over: use up what the clock holds, and take a last look."""
        outputs = self._run(self._preparation.flush())
        if inference := self._inference:
            outputs += self._issued(inference.finish())
            outputs += self._diagnose(inference)
        return in_sample_order(outputs)

    def shortfall(self) -> str | None:
        """Why the samples so far are too few for any answer, if they are."""
        order = self._preparation.order or 1
        # The first `order` only fill the lags; then 2 order + 1 coefficients, and one to spare.
        if self.samples >= (needed := 3 * order + 2):
            return None
        return (
            f"Too few rows: {self.samples} reached the engine, and order {order} needs at least "
            f"{needed}. Give a longer recording, or lower --order."
        )

    def _run(self, blocks: list[Block], *, watched: bool = False) -> list[Output]:
        outputs: list[Output] = []
        for block in blocks:
            inference = self._inference_for(block)
            if len(block.channels) > (width := len(inference.channels)):
                block = replace(block, channels=inference.channels, values=block.values[:, :width])
            if not watched:
                self._watch(block, inference.samples)
            if self.watch and self.watches_inline and block.values.size >= SIDE_BY_SIDE_VALUES:
                with ThreadPoolExecutor(1, "streamgc-map") as thread:
                    watching = thread.submit(self.watch.work)
                    outputs += self._infer(inference, block)
                watching.result()
            else:
                outputs += self._infer(inference, block)
        if self.watch and self.watches_inline:
            self.watch.work()
            outputs += self.watch.take()
        return in_sample_order(outputs)

    def _infer(self, inference: Inference, block: Block) -> list[Output]:
        outputs: list[Output] = []
        self._outages += outages_in(block, inference.time, self._preparation.rate)
        done = 0
        while done < len(block):
            check = inference.next_check
            part = block.rows(done, done + check - inference.samples)
            done += len(part)
            outputs += self._issued(inference.feed(part))
            if inference.samples == check:
                outputs += self._diagnose(inference)
        return outputs

    def _watch(self, block: Block, first: int) -> None:
        if self.watch is None and self.settings.map:
            stated = bool(self.settings.rate or self._rate_hint) or block.times is None
            rate = self._preparation.rate
            self.watch = WatchQueue(Watch(self.stream, self.settings, rate, first, stated=stated))
            self.watch.put_control(self.standing)
        if self.watch:
            self.watch.put(block)

    def _diagnose(self, inference: Inference) -> list[WarningEvent]:
        found = inference.diagnose(self._preparation.rate)
        names, settings = inference.channels, self.settings
        if mistake := settings.knowledge().unmatched(names) or settings.stated().unmatched(names):
            found += (Diagnostic("unknown_channel", mistake),)
        if self._complex:
            found += (_COMPLEX,)
        return self._warn("data", found)

    def _inference_for(self, block: Block) -> Inference:
        if self._inference is None:
            assert self._preparation.order is not None
            self._inference = Inference(
                self.stream,
                self.settings,
                channels=block.channels,
                order=self._preparation.order,
                rate=self._preparation.rate,
            )
        elif block.channels != self._inference.channels:
            try:
                self._inference.follow(block.channels)
            except (InputError, MemoryError) as error:
                self.tally.drop("too_many_channels", len(block), str(error))
        return self._inference

    def _issued(self, outputs: list[DecisionEvent | WindowJob]) -> list[Output]:
        self.pending += [output for output in outputs if isinstance(output, WindowJob)]
        return list(outputs)

    def _warn(self, origin: str, diagnostics: tuple[Diagnostic, ...]) -> list[WarningEvent]:
        assert self._inference is not None
        self._warnings[origin] = diagnostics
        events = []
        for diagnostic in diagnostics:
            if self.samples - self._last_held.get(diagnostic.kind, -QUIET_SAMPLES) >= QUIET_SAMPLES:
                time = self._inference.time
                events.append(WarningEvent(self.stream, self.samples - 1, time, diagnostic))
            self._last_held[diagnostic.kind] = self.samples
        return events

    def complete(self, job: WindowJob, outcome: Network | str) -> list[Event]:
        """The events of a fitted window. A string says why the window could not be fitted."""
        if isinstance(outcome, str):
            self.skip(job)
            message = f"{job.method} could not fit samples {job.start}-{job.end - 1}: {outcome}"
            return list(self._warn(job.method, (Diagnostic("window_not_fitted", message),)))
        self.pending.remove(job)
        window = WindowEvent(self.stream, job.start, job.end, job.time, outcome)
        self._latest[job.method] = job, window
        warnings = self._warn(job.method, outcome.notes)
        if job.repeat:
            return []
        events: list[Event] = [*warnings, window]
        # A window with nothing testable in it has strength 0, which says nothing of the network.
        pairs = len(job.channels) * (len(job.channels) - 1)
        is_main = job.method == self.settings.method[0].name and len(outcome.untestable) < pairs
        if is_main and (direction := self._change_detector().update(outcome.network_strength)):
            self._changes += 1
            events.append(ChangeEvent(self.stream, job.end, job.time, direction, job.method))
        return events

    def skip(self, job: WindowJob) -> None:
        """Give a window up, and count it."""
        self.pending.remove(job)
        self._skipped[job.method] += not job.repeat

    settle = complete  # The released name.

    @property
    def unsettled(self) -> list[WindowJob]:
        """The released name of `pending`."""
        return self.pending

    def _change_detector(self) -> ChangeDetector:
        if self._detector is None:
            assert self._inference is not None
            schedule = self._inference.schedule_of(self.settings.method[0].name)
            self._detector = ChangeDetector(schedule.window, schedule.step)
        return self._detector

    def snapshot(self, health: Health | None = None) -> Snapshot:
        """The stream as it stands. The pipeline's own counts are added to `health`."""
        dropped = self._dropped(health) if health else self.tally.dropped
        health = replace(health or Health(), backlog=self.watch.backlog if self.watch else 0)
        rejected = {**self.tally.rejected, **health.rejected}
        warnings = {w.kind: w for found in reversed(self._warnings.values()) for w in found}
        channels = self.engine_channels
        fields: dict[str, Any] = {
            "rate": self._preparation.rate,
            "order": self._preparation.order,
            "windows": {
                name: latest[1]
                for name in self._skipped
                # One that has a channel which has gone since is of another network.
                if (latest := self._latest.get(name))
                and latest[0].channels == channels[: len(latest[0].channels)]
            },
            **vars(self.findings),
            "changes": self._changes,
            "mutes": self.standing.mutes,
            "earlier_incidents": self.standing.count,
            "outages": tuple(self._outages),
            "gaps": self._preparation.aligner.gaps,
            "warnings": tuple(warnings.values()),
            "settings": self._shown_settings,
            "health": replace(
                health, rejected=rejected, dropped=dropped, skipped_windows=dict(self._skipped)
            ),
        }
        if (inference := self._inference) is None:
            if deferred := self._deferred:
                channels, fields["samples"] = deferred[-1].channels, sum(map(len, deferred))
            return Snapshot.blank(self.stream, channels, **fields)
        return Snapshot(
            stream=self.stream,
            channels=inference.channels,
            samples=inference.samples,
            time=inference.time,
            state=inference.test.state,
            statistic=inference.test.statistic,
            strength=inference.test.strength,
            upper=inference.test.upper,
            lower=inference.test.lower,
            reasons=inference.test.reasons,
            **fields,
        )

    def _dropped(self, health: Health) -> dict[str, int]:
        dropped = Counter(health.dropped) + Counter(self.tally.dropped)
        counted = sum(dropped[reason] for reason in LOST_ON_THE_WAY)
        self._lost = max(self._lost, dropped.pop("lost", 0) - counted)
        return dict(dropped + Counter(lost=self._lost))

    def get_state(self) -> Saved:
        """These keys are stored: a change to them needs a step in `storage/migrations.py`."""
        inference = self._inference
        jobs = [replace(job, repeat=True) for job, _ in self._latest.values()] + self.pending
        return {
            "intake": self._preparation.get_state(),
            "engine": inference.get_state() if inference else None,
            "jobs": [inference.save_job(job) for job in jobs] if inference else [],
            "detector": self._detector.get_state() if self._detector else None,
            "changes": self._changes,
            "warnings": [asdict(warning) for warning in self._warnings.get("data", ())],
            "last_held": dict(self._last_held),
            "dropped": self.tally.dropped,
            "watch": self.watch.get_state() if self.watch else None,
            "control": self.standing.get_state(),
        }

    def set_state(self, saved: Saved) -> None:
        """Carry on from `get_state`. The caller then has the jobs in `pending` to fit.

        Channels that `channels` and `exclude` now leave out are freed. If this raises, the
        pipeline is as it was.
        """
        fresh = Pipeline(
            self.stream, self.settings, rate_hint=self._rate_hint, sources=self._sources
        )
        fresh._restore(saved)
        fresh.watches_inline = self.watches_inline
        vars(self).update(vars(fresh))

    def _restore(self, saved: Saved) -> None:
        self._preparation.set_state(saved["intake"])
        if saved["engine"] is not None:
            self._inference = Inference.restored(self.stream, self.settings, saved["engine"])
            self.pending = [self._inference.restore_job(job) for job in saved["jobs"]]
        # Programs keep states of the first release too, which no migration has seen.
        if self.settings.map and saved.get("watch") is not None:
            watch = Watch(self.stream, self.settings, self._preparation.rate, 0, stated=False)
            self.watch = WatchQueue.restored(watch, saved["watch"])
        if saved.get("control"):
            self.standing = Control.restored(saved["control"])
        if saved["detector"] is not None:
            self._change_detector().set_state(saved["detector"])
        self._changes = saved["changes"]
        self._warnings["data"] = tuple(
            Diagnostic(w["kind"], w["message"], tuple(w["channels"])) for w in saved["warnings"]
        )
        holding = {warning.kind: self.samples for warning in self._warnings["data"]}
        self._last_held = holding | saved.get("last_held", {})
        self.tally.resume(dropped=saved["dropped"])
        named = self._preparation.aligner.named
        wanted = ChannelFilter(self.settings.channels, self.settings.exclude, None).kept(named)
        if unwanted := set(named).difference(wanted):
            self.leave_out(unwanted)
