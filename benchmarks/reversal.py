"""How well the time-reversal check tells mixing from a delayed link.

python -m benchmarks.reversal
"""

import sys

import numpy as np

from streamgc import analyze
from streamgc.stats.threads import single_threaded_blas
from tests.support.linear import mixed_rhythms

RUNS = 200
FLOOR = 0.8


def main() -> int:
    single_threaded_blas()
    print("| Samples | False links that are marked | True links found that pass |\n|---|---|---|")
    missed = False
    for samples in (400, 4000):
        marked, passed = [], []
        for seed in range(RUNS):
            mixed = analyze(mixed_rhythms(samples, seed, linked=False), reversal_check=True)
            marked += [link.mixing_suspect for link in mixed.links]
            linked = analyze(mixed_rhythms(samples, seed, linked=True), reversal_check=True)
            if linked.significant[0, 1]:
                passed.append(not linked.mixing_suspect[0, 1])
        shares = (f"{np.mean(each):.0%} of {len(each)}" for each in (marked, passed))
        print(f"| {samples} | {' | '.join(shares)} |")
        missed |= min(np.mean(marked), np.mean(passed)) < FLOOR
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
