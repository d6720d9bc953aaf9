"""Table 1 of Gautama and Van Hulle (2003): detections in 100 realisations of eight pairs.

Permutations give false instantaneous links in BC and NAR2, and iAAC removes them, as in the paper.
NAR2's y->x is missed. Its recursion cannot be fed back, since the cube diverges, and the paper does
not say whether its noises are correlated. With BC's correlation of 0.8, the lagged and
instantaneous iAAC tests each find y->x in 12 of 12 runs, but the instantaneous one also finds x->y
in 5, where the paper has none. Six hidden units do not help.
"""

import argparse
import sys

import numpy as np

from streamgc import analyze
from streamgc.systems import simulate

TESTS = [(now, kind) for now in (False, True) for kind in ("iaac", "permutation")]
# For each of TESTS, x -> y and then y -> x.
PAPER = {
    "bc": (7, 7, 4, 4, 3, 8, 100, 100),
    "bct": (3, 100, 3, 100, 3, 100, 1, 100),
    "ar1": (1, 100, 1, 100, 4, 100, 2, 100),
    "ar2": (100, 100, 100, 100, 100, 100, 100, 100),
    "ar3": (4, 6, 4, 5, 9, 9, 23, 15),
    "ar4": (1, 100, 1, 100, 3, 95, 4, 100),
    "nar1": (4, 100, 4, 100, 2, 81, 6, 100),
    "nar2": (7, 99, 3, 97, 0, 99, 100, 100),
}


def detections(name: str, runs: int, surrogates: int) -> list[int]:
    """A row of the table: the percentage of tests with p <= 0.05, uncorrected as in the paper."""
    found = np.zeros((len(TESTS), 2))
    for seed in range(runs):
        data = simulate(name, 1000, seed=seed).data
        for counts, (now, kind) in zip(found, TESTS, strict=True):
            network = analyze(
                data, "surrogate", 4, seed=seed, surrogates=surrogates, kind=kind, instantaneous=now
            )
            counts += network.p_value[[0, 1], [1, 0]] <= 0.05
    return [round(100 * count / runs) for count in found.ravel()]


def agrees(ours: int, paper: int, runs: int) -> bool:
    """Whether two percentages are within three standard errors of each other."""
    share = (ours * runs + paper * 100) / (runs + 100)
    return abs(ours - paper) <= 3 * (share * (100 - share) * (1 / runs + 1 / 100)) ** 0.5


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--surrogates", type=int, default=39)
    arguments = parser.parse_args()
    heads = [
        f"{'instantaneous' if now else 'lagged'}, {kind}, {way}"
        for now, kind in TESTS
        for way in ("x→y", "y→x")
    ]
    print("Ours (the paper's); bold where they differ by over three standard errors.\n")
    print(f"| Pair | {' | '.join(heads)} |\n{'|---' * (len(heads) + 1)}|")
    missed = False
    for name, published in PAPER.items():
        cells = []
        row = detections(name, arguments.runs, arguments.surrogates)
        for ours, paper in zip(row, published, strict=True):
            close = agrees(ours, paper, arguments.runs)
            cells.append(f"{ours} ({paper})" if close else f"**{ours}** ({paper})")
            missed |= not close
        print(f"| {name.upper()} | {' | '.join(cells)} |", flush=True)
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
