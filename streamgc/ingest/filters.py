"""Causal filters whose state carries across blocks."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from streamgc.errors import InputError
from streamgc.ingest import filter_kernels as kernels
from streamgc.ingest.block import Block
from streamgc.ingest.options.base import in_samples
from streamgc.ingest.options.clock import FilterSpec, parse_filter
from streamgc.stats.arrays import Floats, Saved

NOTCH_QUALITY = 30
"""The mains frequency over the width of each notch."""
MOST_HARMONICS = 40
ANTI_ALIAS_ORDER = 8
ANTI_ALIAS_CORNER = 0.8
"""As a share of the Nyquist frequency after decimation."""


@dataclass
class _Stage:
    """A kernel and its state. Of what it gives, every `factor`-th row is kept."""

    run: Callable[[Floats, Floats], None]
    slots: int = 4
    factor: int = 1
    heeds_gaps: bool = True
    rows: int = 0
    gap: bool = False
    state: Floats = field(init=False)

    def __post_init__(self) -> None:
        self.state = np.zeros((0, self.slots))

    def apply(
        self, x: Floats, times: Floats | None, gap: bool
    ) -> tuple[Floats, Floats | None, bool]:
        if (more := x.shape[1] - len(self.state)) > 0:
            self.state = np.vstack([self.state, np.zeros((more, self.slots))])
        if gap and self.heeds_gaps:
            self.state[:, kernels.MISSED] = kernels.BRIDGED + 1
        self.run(x, self.state)
        if self.factor == 1:
            return x, times, gap
        kept = slice(self.factor - 1 - self.rows, None, self.factor)
        self.rows = (self.rows + len(x)) % self.factor
        x, gap = x[kept].copy(), gap or self.gap
        self.gap = gap and not len(x)
        return x, None if times is None else times[kept], gap and not self.gap


def _difference(x: Floats, state: Floats) -> None:
    if len(x):
        x[np.isinf(x)] = np.nan
        known = (state[:, kernels.SEEN] > 0) & (state[:, kernels.MISSED] == 0)
        before = np.where(known, state[:, kernels.LAST], np.nan)
        state[:, kernels.SEEN], state[:, kernels.MISSED], state[:, kernels.LAST] = 1, 0, x[-1]
        with np.errstate(over="ignore"):
            x[:] = np.diff(x, axis=0, prepend=before[None])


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


def _notches(mains: float) -> list[list[float]]:
    """A section for each harmonic below the Nyquist frequency. `mains` is in cycles a sample."""
    gain = 1 / (1 + math.tan(math.pi * mains / NOTCH_QUALITY))
    harmonics = [h * mains for h in range(1, MOST_HARMONICS + 1) if h * mains < 0.5 - 1e-9]
    middles = [-2 * gain * math.cos(2 * math.pi * harmonic) for harmonic in harmonics]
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


def _stage(spec: FilterSpec, rate: float | None) -> _Stage:
    name, argument = spec
    if name == "difference":
        return _Stage(_difference)
    if name == "car":
        return _Stage(kernels.common_average, heeds_gaps=False)
    if name == "detrend":
        length = argument if isinstance(argument, str) else int(argument)
        samples = float(max(2, in_samples(length, rate, "The length of detrend")))
        return _Stage(lambda x, state: kernels.detrend(x, state, samples))
    if name == "decimate":
        factor = int(argument)
        sections = _butterworth(ANTI_ALIAS_ORDER, ANTI_ALIAS_CORNER / 2 / factor, high=False)
        return _biquads(sections, 4 * factor, factor=factor)
    frequency = _cycles_a_sample(name, float(argument), rate)
    if name == "highpass":
        # One period of the corner frequency is 4.4 time constants.
        return _biquads(_butterworth(2, frequency, high=True), 1 / frequency, keeps_level=False)
    # Seven time constants take the hum down by 60 dB.
    return _biquads(_notches(frequency), 7 * NOTCH_QUALITY / (math.pi * frequency), rings=True)


class FilterChain:
    """Filters applied in order. A missing value stays missing, and disturbs no other.

    Attributes:
        rate: samples a second after decimation, if known.
    """

    def __init__(self, specs: Sequence[str], rate: float | None) -> None:
        self._stages: list[_Stage] = []
        parsed = [spec for spec in map(parse_filter, specs) if spec != ("decimate", 1)]
        if any(spec.name != "difference" for spec in parsed):
            self._stages.append(_Stage(kernels.screen, heeds_gaps=False))
        for spec in parsed:
            self._stages.append(stage := _stage(spec, rate))
            rate = rate and rate / stage.factor
        self.rate = rate

    def apply(self, block: Block) -> Block:
        """The filtered block, which may be empty. It may have more channels than the last."""
        if not self._stages:
            return block
        values = np.array(block.values, dtype=np.float64, order="C")
        times, gap = block.times, block.gap
        for stage in self._stages:
            values, times, gap = stage.apply(values, times, gap)
        return Block(block.channels, values, times, self.rate, gap)

    def get_state(self) -> Saved:
        return {"stages": [[stage.state.copy(), stage.rows, stage.gap] for stage in self._stages]}

    def set_state(self, saved: Saved) -> None:
        stages = [
            (stage, np.array(state, dtype=np.float64), rows, gap)
            for stage, (state, rows, gap) in zip(self._stages, saved["stages"], strict=True)
        ]
        for stage, state, rows, gap in stages:
            stage.state, stage.rows, stage.gap = state, rows, gap
