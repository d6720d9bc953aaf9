"""How the sequential test's time grows with channels and with the length of the stream."""

import sys
from functools import partial

import numpy as np

from benchmarks.speed.comparison import best_time
from streamgc import SequentialTest

# Allowances for timing noise, and for the state outgrowing the processor's caches.
MAX_EXPONENT, MAX_SLOWING = 2.1, 1.25


def started(rng, channels, samples):
    """A test with the daemon's defaults, past its start, and a block to time it on."""
    test = SequentialTest([f"ch{i}" for i in range(channels)], memory=10_000)
    test.update(rng.standard_normal((64, channels)))
    return test, rng.standard_normal((samples, channels))


def seconds_a_sample(test, block):
    return best_time(partial(test.update, block)) / len(block)


def main():
    rng, counts, times = np.random.default_rng(0), (16, 32, 64, 128, 256, 512), []
    print("| Channels | Samples/s | ns for each pair and sample | State, MB |\n|---|---|---|---|")
    for count in counts:
        test, block = started(rng, count, max(64, 2**22 // count**2))
        times.append(seconds := seconds_a_sample(test, block))
        size = sum(array.nbytes for array in test.get_state()["arrays"].values()) / 1e6
        each = 1e9 * seconds / (count * (count - 1))
        print(f"| {count} | {1 / seconds:,.0f} | {each:.1f} | {size:,.1f} |")
    exponent = np.polyfit(np.log(counts), np.log(times), 1)[0]
    print(f"\nTime grows as channels^{exponent:.2f}.\n")

    print("| Samples so far, 3 channels | Samples/s |\n|---|---|")
    (test, block), aged = started(rng, 3, 20_000), {}
    for length in (10**5, 10**6, 10**7):
        while test.samples < length:
            test.update(rng.standard_normal(block.shape))
        aged[length] = test.get_state()

    def resumed(saved):
        test.set_state(saved)
        return seconds_a_sample(test, block)

    # Taking the ages in turn spreads any load on the machine evenly over them.
    times = np.min([[resumed(saved) for saved in aged.values()] for _ in range(5)], axis=0)
    for length, seconds in zip(aged, times, strict=True):
        print(f"| {length:,} | {1 / seconds:,.0f} |")
    return 0 if exponent <= MAX_EXPONENT and times[-1] <= MAX_SLOWING * times[0] else 1


if __name__ == "__main__":
    sys.exit(main())
