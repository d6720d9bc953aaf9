"""Decisions on sensors with clocks of their own: `python -m benchmarks.alignment [RUNS]`."""

import sys
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from streamgc import SequentialTest
from streamgc.ingest.align import Aligner
from streamgc.ingest.block import Block
from streamgc.ingest.options import ClockOptions
from streamgc.ingest.tally import Tally
from streamgc.stats.arrays import Bools
from streamgc.stats.state import State

FINE = 20
"""Steps a second of the processes that the sensors read."""
NAMES = ("a", "b", "c")
MOST_FALSE, LEAST_FOUND = 0.08, 0.9


@dataclass(frozen=True)
class Scenario:
    """Sensors with these periods read processes that forget in `memory` seconds.

    Where they are linked, `a` drives `b` with a delay of `delay` seconds.
    """

    periods: tuple[float, float, float]
    rate: float | None = None
    memory: float = 2.0
    delay: float = 2.0
    timed: bool = True


SCENARIOS = [
    Scenario((1.0, 1.001, 0.999)),
    Scenario((1.0, 0.7, 1.3)),
    Scenario((1.0, 0.7, 1.3), timed=False),
    Scenario((1.0, 0.7, 1.3), rate=2),
    Scenario((1.0, 0.7, 1.3), rate=0.5),
    Scenario((1.0, 0.7, 1.3), memory=20),
    Scenario((0.5, 2.0, 1.0)),
    Scenario((2.0, 0.5, 1.0)),
    Scenario((1.0, 3.0, 7.0), rate=1),
]


def ever_causal(scenario: Scenario, linked: bool, seed: int, seconds: int = 4000) -> Bools:
    """(source, target): which pairs were ever `causal` after alignment."""
    rng = np.random.default_rng(seed)
    pole = np.exp(-1 / (FINE * scenario.memory))
    x = lfilter(
        [np.sqrt(1 - pole**2)], [1, -pole], rng.standard_normal((seconds * FINE, 3)), axis=0
    )
    if linked:
        x[:, 1] += 0.7 * np.roll(x[:, 0], round(scenario.delay * FINE))
    readings: list[tuple[float, float, int, float]] = []
    for k, period in enumerate(scenario.periods):
        times = np.arange(1 + rng.random() * period, seconds - 2 * period, period)
        times = np.abs(times + rng.normal(0, 0.1 * period, len(times)))
        values = x[(times * FINE).astype(int), k] + 0.1 * rng.standard_normal(len(times))
        arrivals = times + rng.exponential(0.05, len(times))
        readings += zip(arrivals.tolist(), times, [k] * len(times), values, strict=True)
    arrivals, times, sensors, values = np.array(sorted(readings)).T
    said = np.where(sensors[:, None] == np.arange(len(NAMES)), values[:, None], np.nan)
    blocks = [Block(NAMES, said, times, sparse=True)]
    if not scenario.timed:
        blocks = [
            Block(NAMES, row[None], sparse=True, received=arrival)
            for row, arrival in zip(said, arrivals.tolist(), strict=True)
        ]
    aligner = Aligner(ClockOptions(rate=scenario.rate), Tally(quiet=True))
    rows = [row for block in blocks for row in aligner.push(block)]
    whole = [block for block in [*rows, *aligner.flush()] if len(block.channels) == len(NAMES)]
    gap = np.full((1, len(NAMES)), np.nan)
    table = np.vstack([part for block in whole for part in (gap[: block.gap], block.values)])
    test = SequentialTest(NAMES, order=5, alpha=0.05)
    causal = np.zeros((len(NAMES), len(NAMES)), dtype=bool)
    for change in test.update(table[:, [aligner.channels.index(name) for name in NAMES]]):
        causal[change.source, change.target] |= change.state == State.CAUSAL
    return causal


def main(runs: int = 100) -> int:
    print("| Periods (s) | Grid | Other | Any false alarm | a -> b found | b -> a as well |")
    print("|---|---|---|---|---|---|")
    missed = False
    for scenario in SCENARIOS:
        false = np.mean([ever_causal(scenario, False, seed).any() for seed in range(runs)])
        found = np.mean([ever_causal(scenario, True, seed) for seed in range(runs // 4)], axis=0)
        other = "untimed" if not scenario.timed else "slow signals" if scenario.memory > 2 else ""
        print(
            f"| {', '.join(f'{period:g}' for period in scenario.periods)} "
            f"| {f'{scenario.rate:g} Hz' if scenario.rate else 'chosen'} | {other} "
            f"| {false:.0%} | {found[0, 1]:.0%} | {found[1, 0]:.0%} |",
            flush=True,
        )
        missed |= false > MOST_FALSE or found[0, 1] < LEAST_FOUND
    return int(missed)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
