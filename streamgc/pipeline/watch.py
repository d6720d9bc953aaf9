"""Keeps the map of a stream up to date, and watches for incidents against it."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from streamgc.config.options import StreamSettings
from streamgc.incidents.result import Incident
from streamgc.ingest.block import Block
from streamgc.ingest.clocks.samples import SampleClock
from streamgc.ingest.options.base import in_samples
from streamgc.ingest.ring import RingBuffer, widened
from streamgc.links.result import DirectLink, Map
from streamgc.pipeline.refit_job import Refit, RefitJob
from streamgc.pipeline.refits import FIRST_REFIT, Refits
from streamgc.results.controls import Control, muted_among
from streamgc.results.events import IncidentEvent, LinkEvent
from streamgc.stats.arrays import Saved

if TYPE_CHECKING:
    from streamgc.incidents.detector import Change, Detector


WatchEvent = LinkEvent | IncidentEvent

_TIME, _SAMPLE, _VALUES = range(3)
"""The ring's columns."""
RATE_ROWS = 1500


@dataclass(frozen=True)
class Findings:
    """What a snapshot shows. `watching` is False while incidents are off or still learning."""

    map: Map | None = None
    incidents: tuple[Incident, ...] = ()
    watching: bool = False
    unwatched: Mapping[str, str] = field(default_factory=dict)


class Watch:
    """Takes the pipeline's samples. Refits come at sample counts that depend only on the data.

    The caller makes a refit, whenever one is `due`, before it gives more rows.

    Attributes:
        samples: the number of the next sample.
    """

    def __init__(
        self, stream: str, settings: StreamSettings, rate: float | None, first: int, *, stated: bool
    ) -> None:
        """A `rate` that is not `stated` is estimated anew from the times, at the first refits.

        The clock's own estimate comes at a sample that depends on how the input was cut.
        """
        self._stream, self._settings, self._stated = stream, settings, stated
        memory = settings.memory
        self._memory = None if memory == "inf" else in_samples(memory, rate, "memory")
        self._channels: tuple[str, ...] = ()
        self._mutes: list[str] = []
        self._ring = RingBuffer(1)
        self.samples = self._first = first
        self._next_refit = first + FIRST_REFIT
        self._time: float | None = None
        self._map: Map | None = None
        self._detector: Detector | None = None
        if settings.incidents:
            from streamgc.incidents import detector

            self._detector = detector.Detector(settings.sensitivity, settings.knowledge())
        if stated and settings.accept_after:
            in_samples(settings.accept_after, rate, "accept_after")
        self._set_rate(rate if stated else None)

    def _set_rate(self, rate: float | None) -> None:
        self._rate, accept = rate, self._settings.accept_after
        self._follow(self._channels)
        if self._detector:
            known = accept is not None and (rate is not None or isinstance(accept, int))
            rows = in_samples(accept, rate, "accept_after") if accept and known else None
            self._detector.set_pace(rate, rows)

    def _estimate_rate(self) -> None:
        held = self._ring.get_state()
        clock = SampleClock()
        clock.gaps(held["values"][:, _TIME])
        clock.finish()
        self._set_rate(clock.rate)

    @property
    def findings(self) -> Findings:
        if (detector := self._detector) is None:
            return Findings(self._map)
        return Findings(
            self._map, detector.log, detector.is_watching, detector.unwatched(self._channels)
        )

    @property
    def due(self) -> bool:
        return self.samples >= self._next_refit or bool(
            self._detector and self._detector.wants_refit
        )

    def feed(self, block: Block) -> tuple[int, list[WatchEvent]]:
        """Take the block's first rows: returns how many, and the events at the last of them."""
        if block.channels != self._channels:
            self._follow(block.channels)
            self._mute()
        rows = min(len(block), self._next_refit - self.samples)
        times = (
            np.full(rows, np.nan) if block.times is None else np.array(block.times[:rows], float)
        )
        changes: list[Change] = []
        if self._detector:
            rows, changes = self._detector.feed(
                block.channels, block.values[:rows], times, sample=self.samples, gap=block.gap
            )
        numbers = np.arange(self.samples, self.samples + rows)
        self._ring.append(
            np.column_stack([times[:rows], numbers, block.values[:rows]]), gap=block.gap
        )
        self.samples += rows
        self._time = block.time_at(rows - 1)
        where = self._stream, self.samples - 1, self._time
        return rows, [IncidentEvent(*where, *change) for change in changes]

    def control(self, control: Control) -> list[WatchEvent]:
        """Returns the event of an incident that it closed."""
        self._mutes = [mute.channels for mute in control.mutes]
        self._mute()
        if (detector := self._detector) is None:
            return []
        detector.count = max(detector.count, control.count)
        if control.accept is None or (incident := detector.accept(control.accept)) is None:
            return []
        return [IncidentEvent(self._stream, self.samples - 1, self._time, "closed", incident)]

    def _mute(self) -> None:
        muted = frozenset(muted_among(self._channels, self._mutes))
        if self._detector and muted != self._detector.muted:
            self._detector.muted = muted

    def start_afresh(self, lost: int) -> None:
        """After an internal error, which cost so many rows. Only the incidents are kept."""
        self.samples += lost
        self._first, self._next_refit = self.samples, self.samples + FIRST_REFIT
        self._ring = RingBuffer(self._refits.kept)
        if self._detector:
            self._detector.forget_scores()

    def leave_out(self, names: Collection[str]) -> None:
        """They were taken away and have not failed, so the map and incidents are refitted first."""
        if not set(self._channels).isdisjoint(names):
            self._follow(tuple(name for name in self._channels if name not in names))
            self._next_refit = self.samples if self._map else self._next_refit

    def _follow(self, channels: tuple[str, ...]) -> None:
        """Keep each channel's past under its name, in a window that suits their number."""
        held = self._ring.get_state()
        place = {name: _VALUES + k for k, name in enumerate(self._channels)}
        columns = [_TIME, _SAMPLE, *(place.get(name, -1) for name in channels)]
        values = widened(held["values"], _VALUES + len(place) + 1)[:, columns]
        self._channels, self._refits = (
            channels,
            Refits(max(len(channels), 1), self._memory, self._rate),
        )
        self._ring = RingBuffer(self._refits.kept)
        self._ring.set_state(held | {"values": values})

    def refit(self) -> RefitJob:
        """The refit that is due. It shares nothing with the watch, so it may run on any thread."""
        if not self._stated and (self._rate is None or self.samples - self._first < RATE_ROWS):
            self._estimate_rate()
        kept, names = self._ring.latest(self._refits.kept), self._channels
        detector, numbers = self._detector, kept[:, _SAMPLE]
        due = self._refits.relearns(self.samples - self._first)
        learns = detector is not None and (due or detector.wants_refit or not detector.is_watching)
        return RefitJob(
            stream=self._stream,
            names=names,
            samples=kept[:, _VALUES:],
            times=kept[:, _TIME],
            count=self.samples,
            first=int(np.argmax(numbers >= self.samples - self._refits.window)),
            rate=self._rate,
            alpha=self._settings.alpha / self._refits.sharing_alpha,
            knowledge=self._settings.knowledge(),
            stated=self._settings.stated(),
            before=self._map or Map(channels=names),
            lesson=detector.lesson(numbers) if detector and learns else None,
        )

    def complete(self, refit: Refit) -> list[WatchEvent]:
        """Take the result of `refit`, and return the links that came and went."""
        links = len(refit.map.links) + len(refit.map.same_sample) if refit.map else 0
        wait = replace(self._refits, links=links).wait(self.samples - self._first)
        self._next_refit = self.samples + wait
        if self._detector:
            self._detector.adopt(refit.scorer)
        if refit.map is None:
            return []
        before, after = _by_identity(self._map), _by_identity(refit.map)
        self._map, where = refit.map, (self._stream, self.samples - 1, self._time)
        return [
            *(LinkEvent(*where, "lost", link) for key, link in before.items() if key not in after),
            *(LinkEvent(*where, "found", link) for key, link in after.items() if key not in before),
        ]

    def get_state(self) -> Saved:
        return {
            "channels": list(self._channels),
            "ring": self._ring.get_state(),
            "rate": self._rate,
            "stated": self._stated,
            "first": self._first,
            "samples": self.samples,
            "next_refit": self._next_refit,
            "time": self._time,
            "map": self._map and self._map.get_state(),
            "mutes": self._mutes,
            "detector": self._detector and self._detector.get_state(),
        }

    def set_state(self, saved: Saved) -> None:
        """Incidents that were off when the state was saved start at the next refit."""
        self._stated = saved["stated"]
        self._set_rate(saved["rate"])
        self._follow(tuple(saved["channels"]))
        self._ring.set_state(saved["ring"])
        self._first, self.samples = saved["first"], saved["samples"]
        self._next_refit, self._time = saved["next_refit"], saved["time"]
        self._map = saved["map"] and Map.restored(saved["map"])
        if self._detector and saved["detector"]:
            self._detector.set_state(saved["detector"])
        self._mutes = list(saved.get("mutes", ()))


def _by_identity(found: Map | None) -> dict[tuple[str, str], DirectLink]:
    return {(link.source, link.target): link for link in (found.links if found else ())}
