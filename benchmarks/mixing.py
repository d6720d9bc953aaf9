"""What the map makes of volume conduction, and whether a delayed link shows through it.

    python -m benchmarks.mixing

The real recording is EEGLAB's sample, from the folder in STREAMGC_TEST_DATA.
"""

import sys

import numpy as np
import pandas as pd

from benchmarks.recordings import folder
from streamgc import find_links
from streamgc.links.mixing import NO_TURN
from streamgc.stats.threads import single_threaded_blas
from tests.support.scalp import injected, scalp
from tests.support.signals import pairs

HEADS, INJECTIONS = 24, {10: 12, 20: 6}
MOST_FALSE, FLOORS = 1.0, {10: 2 / 3, 20: 1.0}
RECORDING = "faults/normal-eeg/eeglab.csv.gz"


def false_links(seed: int) -> tuple[int, int]:
    """The links and the doubted links of a head of its own, in which nothing is delayed."""
    rng = np.random.default_rng([1, seed])
    electrodes, rate = rng.choice([6, 14, 21, 40]), float(rng.choice([64, 120, 300, 512, 2000]))
    count = round(electrodes * rng.uniform(0.7, 4))
    depth, sensor = rng.uniform(0.15, 0.6), rng.uniform(0.05, 0.6)
    x = scalp(rng, rng.choice([3000, 10_000]), electrodes, rate, count, depth, sensor)
    found = find_links(x - x.mean(axis=1, keepdims=True) * (seed % 2), rate)
    return len(found.links), sum(link.reason == NO_TURN for link in found.possible)


def main() -> int:
    single_threaded_blas()
    links, doubted = np.mean([false_links(seed) for seed in range(HEADS)], axis=0)
    print(f"{HEADS} heads with no delay: {links:.2f} links each, and {doubted:.1f} that fail")
    missed = links > MOST_FALSE
    recording = pd.read_csv(folder() / RECORDING, nrows=120 * 128).iloc[:, 1:].to_numpy()
    for size, runs in INJECTIONS.items():
        found = 0
        for seed in range(runs):
            x, true = injected(np.random.default_rng([size, seed]), recording, 128, size, seed % 2)
            found += bool(pairs(find_links(x, 128).links) & true)
        print(f"A link of {size} microvolts in real EEG: found in {found} of {runs}")
        missed |= found < FLOORS[size] * runs
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
