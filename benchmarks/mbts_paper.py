"""Tables II to IV of Siggiridou and Kugiumtzis (2016), and the accuracy of `mbts-refined`.

    python -m benchmarks.mbts_paper [--runs 1000] [--methods mbts,full]

The paper's "BTS" column is its modified scheme, so it stands beside `mbts`.

Yet `bts` is the one that matches it: Algorithm 1 as printed admits more chance terms as the order
grows. The paper's S3 is one unpublished random system, so only its trend can be compared.

For `top-down-var` the paper states the BIC, but its specificity stays at 0.865 with 1,000 samples,
where a BIC would remove nearly every chance term. On S1 its pruning by lag loses strong lag-1
terms: Table I keeps X5(t-1) in X1's model in 39% of runs, and ours in 99%. None of these gives
that: each candidate on its own rows, a BIC not updated after a drop, Akaike's criterion, the
unbiased variance. The last does account for `top-down-lag` on S2 at N 50 (0.77 over 120 runs).
Without its constant, `full` at order 10 scores 0.211.
"""

import argparse
import sys

import numpy as np
from scipy import signal

from streamgc import analyze
from streamgc.stats.arrays import Bools, Floats
from streamgc.stats.threads import single_threaded_blas
from streamgc.systems import score, simulate

SMALL = [("S1", 100, 5), ("S1", 100, 10), ("S2", 50, 5), ("S2", 100, 5), ("S2", 1000, 5)]
LARGE = [("S3", 100, 4), ("S3", 200, 4), ("S3", 500, 5)]
PAPER = {
    "mbts": [0.775, 0.746, 0.868, 0.955, 0.983, 0.373, 0.664, 0.941],
    "lasso-covtest": [0.717, 0.672, 0.799, 0.910, 0.975, 0.248, 0.470, 0.788],
    "bottom-up-lag": [0.461, 0.463, 0.838, 0.924, 0.991, 0.373, 0.693, 0.942],
    "bottom-up-var": [0.643, 0.634, 0.836, 0.918, 0.989, 0.376, 0.695, 0.948],
    "top-down-lag": [0.611, 0.439, 0.796, 0.901, 0.977, 0.164, 0.616, 0.942],
    "top-down-var": [0.681, 0.379, 0.713, 0.803, 0.843, 0.131, 0.457, 0.659],
    "full": [0.637, 0.248, 0.762, 0.961, 0.969, 0.004, 0.198, 0.845],
}
# The paper states the BIC, but this column of it is what Akaike's criterion gives.
WITH_AIC = "top-down-var (aic)"
PAPER[WITH_AIC] = PAPER["top-down-var"]
METHODS = [*PAPER, "bts", "mbts-refined"]
REFINED_FLOORS = [0.87, 0.81, 0.91, 0.955]
TOLERANCE = 0.05
MBTS_TOLERANCE = 0.045
NULL_LIMIT = 0.08

# Channels, samples, each channel's lag-1 coefficient, and whether the limit applies.
NULLS = [
    (10, 100, 0.0, True),
    (10, 400, 0.0, True),
    (10, 400, 0.9, True),
    (64, 400, 0.5, True),
    (10, 100, 0.9, False),
    (10, 400, 1.0, False),
]


def links_found(x: Floats, method: str, order: int) -> Bools:
    if method == WITH_AIC:
        return analyze(x, "top-down-var", order, criterion="aic").significant
    return analyze(x, method, order).significant


def mean_mcc(methods: list[str], system: str, samples: int, order: int, runs: int) -> list[float]:
    total = np.zeros(len(methods))
    for seed in range(runs):
        run = simulate(system, samples, seed=seed)
        found = (links_found(run.data, method, order) for method in methods)
        total += [score(links, run.links).mcc for links in found]
    return list(total / runs)


def shortfalls(method: str, ours: list[float]) -> dict[int, str]:
    """Why each column that misses its target does."""
    missed = {}
    if method == "mbts-refined":
        missed = {k: f"below {low}" for k, low in enumerate(REFINED_FLOORS) if ours[k] < low}
    for k, paper in enumerate(PAPER.get(method, [])[: len(SMALL)]):
        limit = MBTS_TOLERANCE if method == "mbts" and SMALL[k][2] == 5 else TOLERANCE
        if abs(ours[k] - paper) > limit:
            missed[k] = f"{ours[k] - paper:+.3f} from the paper"
    for k in range(len(SMALL) + 1, len(ours)):
        if ours[k] <= ours[k - 1]:
            missed[k] = "no better for more samples"
    return missed


def print_table(header: list[str], rows: list[list[str]]) -> None:
    for row in (header, ["---"] * len(header), *rows):
        print(f"| {' | '.join(row)} |")
    print()


def accuracy(methods: list[str], runs: int) -> list[str]:
    columns = [mean_mcc(methods, *case, runs) for case in SMALL]
    columns += [mean_mcc(methods, *case, max(runs // 10, 1)) for case in LARGE]
    cases = [f"{system}, N {samples}, order {order}" for system, samples, order in SMALL + LARGE]
    rows, misses = [], []
    for method, ours in zip(methods, np.transpose(columns).tolist(), strict=True):
        cells = [f"{mcc:.3f}" for mcc in ours]
        for k, paper in enumerate(PAPER.get(method, [])):
            cells[k] += f" ({paper:.3f})"
        for k, why in shortfalls(method, ours).items():
            cells[k] = f"**{cells[k]}**"
            misses.append(f"{method} on {cases[k]}: {why}")
        rows.append([f"`{method}`", *cells])
    print_table(["Mean MCC (paper's)", *cases], rows)
    return misses


def false_alarms(runs: int) -> list[str]:
    methods, rows, misses = ["mbts-refined", "mbts", "pairwise"], [], []
    for channels, samples, memory, limited in NULLS:
        random, alarms = np.random.default_rng(0), np.zeros(len(methods))
        for _ in range(runs):
            noise = random.standard_normal((samples + 100, channels))
            x = signal.lfilter([1], [1, -memory], noise, axis=0)[100:]
            alarms += [analyze(x, method).significant.any() for method in methods]
        case = f"{channels} channels, N {samples}, lag-1 coefficient {memory:g}"
        rows.append([case, *(f"{count / runs:.1%}" for count in alarms)])
        if limited and alarms[0] > NULL_LIMIT * runs:
            misses.append(f"mbts-refined on {case}: above {NULL_LIMIT:.0%}")
    print_table(["Independent windows with any link", *(f"`{name}`" for name in methods)], rows)
    return misses


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1000, help="S3 gets a tenth as many")
    parser.add_argument("--methods", default=",".join(METHODS))
    arguments = parser.parse_args()
    single_threaded_blas()
    methods = arguments.methods.split(",")
    misses = accuracy(methods, arguments.runs)
    if "mbts-refined" in methods:
        misses += false_alarms(arguments.runs)
    for miss in misses:
        print(f"Missed: {miss}")
    return 1 if misses else 0


if __name__ == "__main__":
    sys.exit(main())
