"""Causal filters whose state carries across blocks."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial

import numpy as np

from streamgc.channels.hum import MOST_HARMONICS, waves
from streamgc.channels.kinds import held, increase, overdue, unwrapped
from streamgc.channels.wildcards import any_matches
from streamgc.errors import InputError, listed
from streamgc.ingest import filter_kernels as kernels
from streamgc.ingest.block import Block
from streamgc.ingest.options.base import in_samples
from streamgc.ingest.options.clock import MAX_INTERVAL, FilterSpec, chosen_channels, parse_filter
from streamgc.ingest.season import Season
from streamgc.stats.arrays import Floats, Saved

log = logging.getLogger("streamgc")

NOTCH_QUALITY = 30
"""The mains frequency over the width of each notch."""
ANTI_ALIAS_ORDER = 8
ANTI_ALIAS_CORNER = 0.8
"""As a share of the Nyquist frequency after decimation."""
_REAL_ONLY = ("car", "increase", "angle")
_FINE = 1e9
"""A duration is counted in so many parts of a sample."""
_SETTLED = 2.0**54
"""More samples than any filter waits for."""


@dataclass
class _Stage:
    """A kernel and its state. Of what it gives, every `factor`-th row is kept.

    Attributes:
        chosen: the names or patterns of the channels that it applies to; empty for all.
        locate: shown the state and the times before each run, for a filter that follows a clock.
    """

    run: Callable[[Floats, Floats], None]
    slots: int = 4
    factor: int = 1
    heeds_gaps: bool = True
    rows: int = 0
    gap: bool = False
    chosen: tuple[str, ...] = ()
    locate: Callable[[Floats, Floats | None], None] | None = None
    state: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.state = np.zeros((0, self.slots))

    def apply(
        self, x: Floats, channels: tuple[str, ...], times: Floats | None, gap: bool
    ) -> tuple[Floats, Floats | None, bool]:
        if (more := x.shape[1] - len(self.state)) > 0:
            self.state = np.vstack([self.state, np.zeros((more, self.slots))])
        if gap and self.heeds_gaps:
            self.state[:, kernels.MISSED] = kernels.BRIDGED + 1
        if self.locate and len(x):
            self.locate(self.state, times)
        if not self.chosen:
            self.run(x, self.state)
        elif columns := _matching(self.chosen, channels):
            part, state = x.take(columns, axis=1), self.state[columns]
            self.run(part, state)
            x[:, columns], self.state[columns] = part, state
        if self.factor == 1:
            return x, times, gap
        kept = slice(self.factor - 1 - self.rows, None, self.factor)
        self.rows = (self.rows + len(x)) % self.factor
        x, gap = x[kept].copy(), gap or self.gap
        self.gap = gap and not len(x)
        return x, None if times is None else times[kept], gap and not self.gap


@lru_cache(maxsize=256)
def _matching(chosen: tuple[str, ...], channels: tuple[str, ...]) -> list[int]:
    """The columns that are named, or that fit a pattern which is itself no channel's name."""
    fits = any_matches((each for each in chosen if each not in channels), channels)
    return [k for k, name in enumerate(channels) if name in chosen or fits[k]]


def _difference(x: Floats, state: Floats) -> None:
    if len(x):
        x[np.isinf(x)] = np.nan
        known = (state[:, kernels.SEEN] > 0) & (state[:, kernels.MISSED] == 0)
        before = np.where(known, state[:, kernels.LAST], np.nan)
        state[:, kernels.SEEN], state[:, kernels.MISSED], state[:, kernels.LAST] = 1, 0, x[-1]
        with np.errstate(over="ignore"):
            x[:] = np.diff(x, axis=0, prepend=before[None])


def _increase(x: Floats, state: Floats, interval: int) -> None:
    """From `LAST` on, the state holds the latest reading before the recent rows, then those."""
    if not len(x):
        return
    fresh = (state[:, kernels.SEEN] == 0) | (state[:, kernels.MISSED] > 0)
    state[fresh, kernels.LAST :] = np.nan
    state[:, kernels.SEEN], state[:, kernels.MISSED] = 1, 0
    for column, recent in zip(x.T, state[:, kernels.LAST :], strict=True):
        readings, kept = np.concatenate([recent, column]), len(recent)
        rises = increase(readings, interval)[kept:]
        column[:] = np.where(np.isnan(readings[kept - 1 : -1]), np.nan, rises)
        recent[:], recent[0] = readings[-kept:], held(readings[: len(x) + 1])[-1]


def _angle(x: Floats, state: Floats, turn: float, centre: float) -> None:
    """Whole turns are counted apart from the readings, so that no rounding builds up."""
    if not math.isnan(centre):
        x[:] = unwrapped(x, turn, centre)
        return
    for column, own in zip(x.T, state, strict=True):
        if len(rows := np.flatnonzero(np.isfinite(column))):
            before = own[kernels.LAST] if own[kernels.SEEN] else column[rows[0]]
            readings = np.concatenate([[before], column[rows]])
            turns = own[kernels.TURN_COUNT] + np.round(
                (unwrapped(readings, turn) - readings) / turn
            )
            own[kernels.SEEN], own[kernels.LAST], own[kernels.TURN_COUNT] = (
                1,
                readings[-1],
                turns[-1],
            )
            column[rows] += turn * turns[1:]


def _butterworth(order: int, corner: float, *, high: bool) -> list[list[float]]:
    """Sections by the bilinear transform. `corner` is in cycles a sample."""
    w = math.tan(math.pi * corner)
    sections = []
    for pair in range(order // 2):
        damping = 2 * math.sin(math.pi * (2 * pair + 1) / (2 * order))
        a0, a1, a2 = 1 + damping * w + w * w, 2 * (w * w - 1), 1 - damping * w + w * w
        b = [1, -2, 1] if high else [w * w, 2 * w * w, w * w]
        sections.append([term / a0 for term in (*b, a1, a2)])
    return sections


def _harmonics(mains: float) -> list[float]:
    """Those below the Nyquist frequency. All are in cycles a sample."""
    return [h * mains for h in range(1, MOST_HARMONICS + 1) if h * mains < 0.5 - 1e-9]


def _notches(mains: float) -> list[list[float]]:
    """A section for each harmonic."""
    gain = 1 / (1 + math.tan(math.pi * mains / NOTCH_QUALITY))
    middles = [-2 * gain * math.cos(2 * math.pi * harmonic) for harmonic in _harmonics(mains)]
    return [[gain, middle, gain, middle, 2 * gain - 1] for middle in middles]


def _biquads(
    sections: list[list[float]],
    settle: float,
    *,
    keeps_level: bool = True,
    rings: bool = False,
    factor: int = 1,
) -> _Stage:
    table, blank = np.array(sections), math.ceil(min(settle, 2**53))
    return _Stage(
        lambda x, state: kernels.biquads(x, state, table, blank, keeps_level, rings),
        slots=kernels.DELAYS + 2 * len(sections),
        factor=factor,
    )


def _primed(stage: _Stage, rows: float, lines: list[float]) -> _Stage:
    """A stage for one trial that comes in one block, and has no time to settle.

    It starts as if the level of the first `rows`, and their hum at `lines`, had always been there.
    A notch gives nothing for steady hum, so that is the same as taking that hum off beforehand.
    """
    run = stage.run

    def primed(x: Floats, state: Floats) -> None:
        known = np.isfinite(x[: math.ceil(min(rows, len(x)))])
        hum = waves(lines, len(x)).T
        design = np.c_[np.ones(len(x)), np.linspace(-1, 1, len(x)), hum][: len(known)]
        for pattern in {column.tobytes() for column in known.T}:
            used = np.frombuffer(pattern, dtype=bool)
            if used.sum() >= 2 * design.shape[1]:
                alike = np.flatnonzero((used == known.T).all(axis=1))
                head = x[np.ix_(np.flatnonzero(used), alike)]
                level = head.mean(axis=0)
                x[:, alike] -= hum @ np.linalg.lstsq(design[used], head - level)[0][2:]
                state[alike] = 0
                state[alike, kernels.OFFSET], state[alike, kernels.SEEN] = level, _SETTLED
        run(x, state)

    return replace(stage, run=primed)


def _cycles_a_sample(name: str, hertz: float, rate: float | None) -> float:
    if rate is None:
        raise InputError(
            f"The filter {name}:{hertz:g} needs the sample rate, and the data does not show it. "
            "Give --rate HZ."
        )
    if not 1e-9 < hertz / rate < 0.5 - 1e-9:
        raise InputError(
            f"The filter {name}:{hertz:g} needs a frequency between 0 and {rate / 2:g} Hz, which "
            f"is half the sample rate. Change the frequency or --rate, or filter before decimating."
        )
    return hertz / rate


def _period(period: float | str, rate: float | None) -> float:
    """In samples, and not rounded: a season need not last a whole number of them."""
    if not isinstance(period, str):
        return period
    samples = in_samples(period, rate and rate * _FINE, "The period of season") / _FINE
    if samples < 2:
        raise InputError(
            f"The filter season:{period} needs a period of 2 samples or more, and that is "
            f"{samples:.3g}. Change the period or --rate, or filter before decimating."
        )
    return samples


def _stage(spec: FilterSpec, rate: float | None, trial: bool) -> _Stage:
    name, argument = spec
    if name == "difference":
        return _Stage(_difference)
    if name == "car":
        return _Stage(kernels.common_average, heeds_gaps=False)
    if name == "detrend":
        length = argument if isinstance(argument, str) else int(argument)
        samples = float(max(2, in_samples(length, rate, "The length of detrend")))
        return _Stage(lambda x, state: kernels.detrend(x, state, samples))
    if name == "season":
        season = Season(_period(argument, rate), rate)
        return _Stage(season.remove, slots=season.slots, locate=season.locate)
    if name == "increase":
        if (interval := in_samples(argument, rate, "The interval of increase")) > MAX_INTERVAL:
            raise InputError(
                f"The filter increase:{argument} spans {interval:,} samples, and the limit is "
                f"{MAX_INTERVAL:,}. Lower --rate."
            )
        slots = kernels.LAST + overdue(interval) + 1
        return _Stage(partial(_increase, interval=interval), slots=slots)
    if name == "angle":
        return _Stage(partial(_angle, turn=argument[0], centre=argument[1]), heeds_gaps=False)
    if name == "decimate":
        factor = int(argument)
        sections = _butterworth(ANTI_ALIAS_ORDER, ANTI_ALIAS_CORNER / 2 / factor, high=False)
        return _biquads(sections, 4 * factor, factor=factor)
    frequency = _cycles_a_sample(name, float(argument), rate)
    if name == "highpass":
        # One period of the corner frequency is 4.4 time constants.
        stage = _biquads(_butterworth(2, frequency, high=True), 1 / frequency, keeps_level=False)
        return _primed(stage, 1 / frequency / 4, []) if trial else stage
    # Seven time constants take the hum down by 60 dB.
    stage = _biquads(_notches(frequency), 7 * NOTCH_QUALITY / (math.pi * frequency), rings=True)
    return _primed(stage, NOTCH_QUALITY / frequency, _harmonics(frequency)) if trial else stage


class FilterChain:
    """Filters applied in order. A missing value stays missing, and disturbs no other.

    Attributes:
        rate: samples a second after decimation, if known.
    """

    def __init__(self, specs: Sequence[str], rate: float | None, *, trial: bool = False) -> None:
        """With `trial`, `notch` and `highpass` start each block settled, by looking ahead."""
        self._stages: list[_Stage] = []
        specs = [spec for spec in specs if parse_filter(spec) != ("decimate", 1)]
        if any(parse_filter(spec).name != "difference" for spec in specs):
            self._stages.append(_Stage(kernels.screen, heeds_gaps=False))
        for spec in specs:
            self._stages.append(stage := _stage(parse_filter(spec), rate, trial))
            stage.chosen = chosen_channels(spec)
            rate = rate and rate / stage.factor
        self.rate = rate
        self._real_only = [spec for spec in specs if parse_filter(spec).name in _REAL_ONLY]
        self._checked = False
        self._channels: tuple[str, ...] = ()

    def unmatched(self, channels: tuple[str, ...]) -> str | None:
        """What to say if a filter names a channel that is not among these."""
        chosen = dict.fromkeys(name for stage in self._stages for name in stage.chosen)
        if not (absent := [name for name in chosen if not _matching((name,), channels)]):
            return None
        return f"A filter names {listed(absent)}, but the channels are {listed(channels, 12)}."

    def apply(self, block: Block) -> Block:
        """The filtered block, which may be empty. Its channels may differ from the last's."""
        if not self._stages:
            return block
        if not self._checked and (fault := self.unmatched(block.channels)):
            log.warning("%s It will apply if such a channel appears.", fault)
        self._checked = True
        if block.channels != self._channels:
            self._follow(block.channels)
        kind: type = np.float64
        names = block.channels
        if np.iscomplexobj(block.values):
            if self._real_only:
                raise InputError(
                    f"The filter {self._real_only[0]} needs real numbers, and the data is complex."
                )
            kind, names = np.complex128, tuple(name for name in names for _ in range(2))
        # The real and imaginary parts of a channel are filtered apart.
        values = np.array(block.values, dtype=kind, order="C").view(np.float64)
        times, gap = block.times, block.gap
        for stage in self._stages:
            values, times, gap = stage.apply(values, names, times, gap)
        return Block(block.channels, values.view(kind), times, self.rate, gap)

    def _follow(self, channels: tuple[str, ...]) -> None:
        """Each channel keeps its own state, whichever others come or go."""
        before, self._channels = self._channels, channels
        if channels[: len(before)] != before:
            rows = [before.index(name) if name in before else -1 for name in channels]
            for stage in self._stages:
                blank = np.zeros((max(0, len(before) - len(stage.state)) + 1, stage.slots))
                stage.state = np.vstack([stage.state, blank])[rows]

    def get_state(self) -> Saved:
        stages = [[stage.state.copy(), stage.rows, stage.gap] for stage in self._stages]
        return {"stages": stages, "channels": list(self._channels)}

    def set_state(self, saved: Saved) -> None:
        stages = [
            (stage, np.array(state, dtype=np.float64), rows, gap)
            for stage, (state, rows, gap) in zip(self._stages, saved["stages"], strict=True)
        ]
        for stage, state, rows, gap in stages:
            stage.state, stage.rows, stage.gap = state, rows, gap
        self._channels = tuple(saved.get("channels", ()))
