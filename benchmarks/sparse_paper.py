"""Table 1 of Haufe, Müller, Nolte and Krämer (2010): the area under the ROC curve.

python -m benchmarks.sparse_paper [--runs 100] [--own-past]

The misses under mixed noise lie in the simulation, not the solver: scikit-learn's lasso path gives
the same area on the same data (0.836 against 0.837; order 5, 60 systems). The paper does not give
its noise processes, or say how their strength is matched. Other readings move these areas by up to
0.06, and none matches every column. The paper's mean over 10 systems also has a standard error of
about 0.02.
"""

import argparse
import sys

import numpy as np
from sklearn.metrics import roc_auc_score

from benchmarks.mbts_paper import print_table
from streamgc import analyze
from streamgc.stats.threads import single_threaded_blas
from streamgc.systems.sparse_var import NOISES, sparse_var

METHODS = ["ridge", "lasso", "group-lasso"]
PAPER = {
    5: [[1.000, 0.996, 0.997], [0.948, 0.941, 0.971], [0.928, 0.889, 0.926]],
    10: [[0.998, 0.996, 0.999], [0.958, 0.948, 0.979], [0.931, 0.861, 0.931]],
}
SAMPLES = 1000
TOLERANCE = 0.03


def areas(noise: str, order: int, seed: int, own_past: bool) -> list[float]:
    parts = sparse_var(np.random.default_rng(seed), noise, own_past)
    first, second = next(parts), next(parts)
    x, pairs = np.vstack([first.data, second.data])[:SAMPLES], ~np.eye(7, dtype=bool)
    scores = (analyze(x, method, order).score for method in METHODS)
    return [roc_auc_score(first.links[pairs], score[pairs]) for score in scores]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--own-past", action="store_true", help="channels also drive themselves")
    arguments = parser.parse_args()
    seeds, own_past = range(arguments.runs), arguments.own_past
    single_threaded_blas()
    rows, missed = [], False
    for order, table in PAPER.items():
        for noise, papers in zip(NOISES, table, strict=True):
            means = np.mean([areas(noise, order, seed, own_past) for seed in seeds], axis=0)
            rows.append([f"Order {order}, noise {noise}"])
            for ours, paper in zip(means, papers, strict=True):
                cell, far = f"{ours:.3f} ({paper:.3f})", abs(ours - paper) > TOLERANCE
                rows[-1].append(f"**{cell}**" if far else cell)
                missed |= far
    print_table(["Mean AUC (paper's)", *(f"`{method}`" for method in METHODS)], rows)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
