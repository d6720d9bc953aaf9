"""`pmime` and `pte` on coupled Henon maps, system S4 of Siggiridou and Kugiumtzis (2016)."""

import argparse
import sys

import numpy as np

from streamgc import analyze
from streamgc.systems import score, simulate

SAMPLES, FLOOR = 1024, 0.9
CASES = [("pmime", 5, 5), ("pmime", 10, 5), ("pmime", 25, 5), ("pte", 5, 2)]


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=5)
    runs = parser.parse_args().runs
    print("| Method | Channels | Order | Sensitivity | Specificity | MCC |\n" + "|---" * 6 + "|")
    missed = False
    for method, channels, order in CASES:
        scores = []
        for seed in range(runs):
            run = simulate("s4", SAMPLES, seed=seed, channels=channels)
            found = score(analyze(run.data, method, order, seed=seed).significant, run.links)
            scores.append((found.sensitivity, found.specificity, found.mcc))
        means = np.mean(scores, axis=0)
        cells = " | ".join(f"{mean:.3f}" for mean in means)
        print(f"| `{method}` | {channels} | {order} | {cells} |", flush=True)
        missed |= method == "pmime" and means[-1] <= FLOOR
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
