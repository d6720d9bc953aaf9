"""False links on signals that mislead an F test, for the default method and two of the papers'."""

import sys

import numpy as np

from benchmarks.mbts_paper import NULL_LIMIT, print_table
from streamgc import analyze
from streamgc.stats.threads import single_threaded_blas
from tests.support.misleading import UNLINKED

METHODS = ["mbts-refined", "mbts", "full"]
RUNS = 500


def main() -> int:
    single_threaded_blas()
    rows, worst = [], 0.0
    for name, make in UNLINKED.items():
        alarms = np.zeros(len(METHODS))
        for seed in range(RUNS):
            x = make(np.random.default_rng(seed))
            alarms += [analyze(x, method, diagnose=False).significant.any() for method in METHODS]
        rows.append([name, *(f"{count / RUNS:.1%}" for count in alarms)])
        worst = max(worst, alarms[0] / RUNS)
    print_table(["Runs with any link", *(f"`{name}`" for name in METHODS)], rows)
    return int(worst > NULL_LIMIT)


if __name__ == "__main__":
    sys.exit(main())
