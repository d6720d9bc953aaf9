"""False alarms and delays of the change detector: `python -m benchmarks.changes [WINDOWS]`."""

import sys

import numpy as np
from scipy.signal import lfilter

import streamgc
from streamgc.pipeline.change import ChangeDetector
from streamgc.stats.arrays import Floats

WINDOW, ORDER = 400, 3
STEPS = (100, 200, 400)
STATIONARY = [(2, 0.0), (3, 0.0), (8, 0.0), (3, 0.15), (3, 0.5)]
MOST_FALSE = 1 / 5000
LONGEST_DELAY = 6


def system(channels: int, link: Floats, rng: np.random.Generator) -> Floats:
    """AR(1) channels, of which the first drives the second with coefficient `link[t]`."""
    x: Floats = lfilter([1], [1, -0.5], rng.standard_normal((len(link), channels)), axis=0)
    x[1:, 1] += lfilter([1], [1, -0.5], link[1:] * x[:-1, 0])
    return x


def strengths(x: Floats, step: int, method: str = "mbts-refined") -> list[float]:
    return [
        streamgc.analyze(
            x[end - WINDOW : end], method=method, order=ORDER, diagnose=False
        ).network_strength
        for end in range(WINDOW, len(x) + 1, step)
    ]


def changes(series: list[float], step: int) -> list[tuple[int, str]]:
    """(sample, direction) for each change."""
    detector = ChangeDetector(WINDOW, step)
    found = [(WINDOW + step * i, detector.update(strength)) for i, strength in enumerate(series)]
    return [(sample, direction) for sample, direction in found if direction]


def delays(size: float, seed: int, step: int = 200, lasts: int = 40) -> tuple[float, float]:
    """Windows until a link is noticed coming and going; infinite if it is not."""
    on = lasts * WINDOW
    x = system(3, np.repeat([0, size, 0], on), np.random.default_rng(seed))
    found = changes(strengths(x, step), step)
    up, down = (
        min((at - start for at, way in found if way == wanted and at > start), default=np.inf)
        for start, wanted in [(on, "up"), (2 * on, "down")]
    )
    return up / WINDOW, down / WINDOW


def main(windows: int = 10_000) -> int:
    print(f"| Channels | Link | False changes in {windows:,} windows, at steps {STEPS} |")
    print("|---|---|---|")
    false = []
    for seed, (channels, link) in enumerate(STATIONARY):
        x = system(channels, np.full(windows * WINDOW, link), np.random.default_rng(seed))
        series = strengths(x, STEPS[0])
        counts = [len(changes(series[:: step // STEPS[0]], step)) for step in STEPS]
        false += counts
        print(f"| {channels} | {link} | {', '.join(map(str, counts))} |")
    print("\n| Link | Runs that see it come, go | Median delay in windows |\n|---|---|---|")
    for size in (0.25, 0.5):
        found = np.array([delays(size, seed) for seed in range(40)])
        seen, median = np.isfinite(found).mean(axis=0), np.median(found, axis=0)
        print(f"| {size} | {seen[0]:.0%}, {seen[1]:.0%} | {median[0]:g}, {median[1]:g} |")
    return int(np.mean(false) > MOST_FALSE * windows or median.max() > LONGEST_DELAY)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
