"""Experiments 1 to 4 of Bhattacharya, Bhattacharyya and Pankajakshan (2017).

python -m benchmarks.lag_paper [--runs 100]

The paper gives no length, so runs have 1,000 samples. F1 leaves out self-links. Lag accuracy is the
share of channels whose largest lag is exact; the paper counts all channels, driven or not.
Coefficients are drawn from U(0, 1), and most wrong lags in the chain belong to ones under 0.05, too
weak for so few samples.
"""

import argparse
import sys
import tracemalloc

import numpy as np

from benchmarks.mbts_paper import print_table
from streamgc import analyze
from streamgc.stats.arrays import Floats
from streamgc.stats.threads import single_threaded_blas
from streamgc.systems import score
from streamgc.systems.unknown_lags import draw_coefficients, unknown_lags

METHODS = ["lasso++", "group-lasso++"]
# The bound on the lag, and each method's F1. The paper gives none for the star.
PAPER = {
    "co-parent": (20, [0.884, 0.927]),
    "collider": (20, [0.808, 0.831]),
    "chain": (20, [0.914, 0.914]),
    "rhythms": (20, [0.803, 0.956]),
    "star": (60, [None, None]),
}
BOUNDS = [50, 100, 200, 400]
TOLERANCE, LAG_FLOOR = 0.05, 0.95


def realise(structure: str, seed: int, samples: int) -> Floats:
    parts = unknown_lags(np.random.default_rng(seed), structure)
    return np.vstack([next(parts).data for _ in range(samples // 512 + 1)])[:samples]


def outcome(method: str, structure: str, bound: int, seed: int) -> tuple[float, float, float]:
    """F1, and the share of channels whose largest lag is exactly right: of all, and of the driven.

    The paper counts all channels: its 0.967 for the collider is 29 of 3 x 10.
    """
    used = draw_coefficients(np.random.default_rng(seed), structure) != 0
    lags = (used.any(axis=0) * np.arange(1, used.shape[2] + 1)).max(axis=1)
    network = analyze(realise(structure, seed, 1000), method, bound)
    right = network.largest_lag == lags
    return (
        score(network.significant, used.any(axis=2)).f_measure,
        right.mean(),
        right[lags > 0].mean(),
    )


def peak_megabytes(method: str, bound: int) -> float:
    x = realise("star", 0, 2000)
    analyze(x, method, 2)
    tracemalloc.start()
    analyze(x, method, bound)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    single_threaded_blas()
    rows, missed = [], False
    for structure, (bound, papers) in PAPER.items():
        rows.append([structure])
        for method, paper in zip(METHODS, papers, strict=True):
            outcomes = [outcome(method, structure, bound, seed) for seed in range(runs)]
            f1, right, driven = np.mean(outcomes, axis=0)
            for cell, low in (
                (f"{f1:.3f}" + (f" ({paper})" if paper else ""), f1 < (paper or 0) - TOLERANCE),
                (f"{right:.3f} ({driven:.3f})", right < LAG_FLOOR),
            ):
                rows[-1].append(f"**{cell}**" if low else cell)
                missed |= low
    measures = ("F1 (paper's)", "lag accuracy (driven only)")
    print_table(["System", *(f"`{name}` {what}" for name in METHODS for what in measures)], rows)
    rows = []
    for method in [*METHODS, "lasso"]:
        peaks = [peak_megabytes(method, bound) for bound in BOUNDS]
        rows.append([f"`{method}`", *(f"{peak:.2f}" for peak in peaks)])
        missed |= method in METHODS and peaks[-1] / peaks[0] > (BOUNDS[-1] / BOUNDS[0]) ** 0.5
    print_table(["Peak MB at bound", *map(str, BOUNDS)], rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
