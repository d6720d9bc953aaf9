"""How the sequential test's time grows with channels and with the length of the stream."""

import sys
from functools import partial

import numpy as np

from benchmarks.speed.comparison import best_time
from streamgc import SequentialTest

COUNTS, HOPS = (16, 32, 64, 128, 256, 512), (16, 32)
# Allowances for timing noise, and for the state outgrowing the processor's caches.
MAX_EXPONENT, MAX_SLOWING = 2.1, 1.25


def started(rng, channels, samples, hop=16):
    """A test with the daemon's defaults, past its start, and a block to time it on."""
    test = SequentialTest([f"ch{i}" for i in range(channels)], memory=10_000, hop=hop)
    test.update(rng.standard_normal((64, channels)))
    return test, rng.standard_normal((samples, channels))


def seconds_a_sample(test, block):
    return best_time(partial(test.update, block)) / len(block)


def growth_with_channels(rng):
    """The exponent at each of `HOPS`."""
    times = []
    heads = [f"{what}, hop {hop}" for hop in HOPS for what in ("Samples/s", "ns a pair and sample")]
    print(f"| Channels | {' | '.join(heads)} | State, MB |\n" + "|--:" * (len(heads) + 2) + "|")
    for count in COUNTS:
        tests = [started(rng, count, max(64, 2**22 // count**2), hop) for hop in HOPS]
        times.append([seconds_a_sample(*each) for each in tests])
        size = sum(array.nbytes for array in tests[0][0].get_state()["arrays"].values()) / 1e6
        cells = [f"{1 / s:,.0f} | {1e9 * s / (count * (count - 1)):.1f}" for s in times[-1]]
        print(f"| {count} | {' | '.join(cells)} | {size:,.1f} |")
    exponents = np.polyfit(np.log(COUNTS), np.log(times), 1)[0]
    print("\nTime grows as", " and ".join(map("K^{:.2f} at hop {}".format, exponents, HOPS)), "\n")
    return exponents


def main():
    rng = np.random.default_rng(0)
    exponent = max(growth_with_channels(rng))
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
