"""Error rates of the sequential test: python -m benchmarks.decisions [nulls power ...]."""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy.special import chdtri

from streamgc import SequentialTest, State
from streamgc.sequential.planner import detection_rate
from tests.naive import rls
from tests.support import sequential as signals
from tests.support.sequential import announcements, linked, watch

DATA = Path(os.environ.get("STREAMGC_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
RUNS = 500


def row(*cells, met=True):
    print("| " + " | ".join(map(str, cells)) + " |" + ("" if met else " MISSED"), flush=True)
    return met


def head(*cells):
    print()
    row(*cells)
    row(*["---"] * len(cells))


def null_signals():
    """(name, generator, whether the promise is meant to hold for it)."""
    found = [(make.__name__.replace("_", " "), make, True) for make in signals.NULLS]
    if not DATA.is_dir():
        print("No public recordings: set STREAMGC_TEST_DATA.", file=sys.stderr)
        return found
    eeg, rooms = signals.michigan_eeg(DATA), signals.room_temperatures(DATA)
    recordings = [
        ("EEG", eeg, True),
        ("temperatures", rooms, False),
        ("temperatures, differenced", np.diff(rooms, axis=0), False),
    ]
    return found + [
        (f"{name}, shifted apart", partial(signals.shifted_apart, x), promised)
        for name, x, promised in recordings
    ]


def nulls(rng):
    head("Runs with any false `causal`", "Guard off", "Guard on", "8 channels", "Conditional, 4")
    cases = [(2, {"guard": False}), (2, {}), (8, {}), (4, {"conditional": True})]
    for name, make, promised in null_signals():
        shares = [
            np.mean([bool(announcements(make(rng, 4000, count), **how)) for _ in range(runs)])
            for (count, how), runs in zip(cases, (RUNS, RUNS, 200, 200), strict=True)
            if promised or count == 2
        ]
        cells = [f"{share:.1%}" for share in shares] + [""] * (len(cases) - len(shares))
        yield row(name, *cells, met=not promised or max(shares[1:]) <= 0.05)


def first_announcement(x, **settings):
    found = [c.sample for c in announcements(x, **settings) if (c.source, c.target) == (0, 1)]
    return found[0] if found else len(x)


def power(rng):
    head("Lag-1 link of 0.25", "Found within 800 samples", "Median delay")
    for guard in (False, True):
        runs = (linked(rng, 1000, 0.25) for _ in range(RUNS))
        delays = np.array([first_announcement(x, guard=guard) for x in runs])
        share = np.mean(delays < 800)
        yield row(f"guard={guard}", f"{share:.1%}", np.median(delays), met=share >= 0.9)


def forgetting(rng):
    head("Memory 1,000", "False `causal` in 1,000 memory lengths (promised: 50)")
    for make in signals.NULLS:
        count = len(announcements(make(rng, 10**6), memory=1000))
        yield row(make.__name__.replace("_", " "), count, met=count <= 50)
    coupling, outcomes = np.repeat([0.0, 0.5, 0.0], 5000), []
    for _ in range(RUNS):
        changes = watch(linked(rng, len(coupling), coupling), memory=1000)[1]
        link = [c for c in changes if (c.source, c.target) == (0, 1) and c.sample >= 5000]
        on = [c.sample - 5000 for c in link if c.state == State.CAUSAL] or [np.inf]
        off = [c.sample - 10000 for c in link if c.sample - 5000 > on[0]] or [np.inf]
        outcomes.append((on[0], off[0], len(on)))
    on, off, times = np.array(outcomes).T
    head("A link of 0.5, on for 5 memory lengths", "Runs", "Median samples")
    for name, good, median in (
        ("Announced within 1 memory length", on <= 1000, np.median(on)),
        ("Announced once", times == 1, ""),
        ("Let go within 3 of its end", (off >= 0) & (off <= 3000), np.median(off)),
    ):
        yield row(name, f"{good.mean():.1%}", median, met=good.mean() >= 0.98)


def single_look(x):
    return watch(x, order=1, hop=len(x), guard=False)[0].statistic


def paper(rng):
    threshold = chdtri(1, 0.05)
    head("Samples at 0 dB", "Detected", "Equation 19", "False alarms", "Equation 20")
    for samples in (100, 200, 500, 1000):
        runs = (signals.paper_model_at_0_db(rng, samples) for _ in range(2000))
        rates = np.mean([single_look(x) > threshold for x in runs], axis=0)
        expected = detection_rate(signals.effect_at_0_db(), samples - 1, 1, threshold)
        cells = (f"{rate:.3f}" for rate in (rates[0, 1], expected, rates[1, 0], 0.05))
        close = abs(rates[0, 1] - expected) < 0.035 and abs(rates[1, 0] - 0.05) < 0.02
        yield row(samples, *cells, met=close)
    if not DATA.is_dir():
        return
    rooms = signals.room_temperatures(DATA)
    head("Pair 69: window", "SNR, dB", "Detected", "False alarms on the noise alone")
    for size, decibels in ((50, 0), (50, 10), (50, 20), (100, 20), (200, 20), (500, 20)):
        noise = rooms.std(axis=0) * 10 ** (-decibels / 20) * rng.standard_normal((5, *rooms.shape))
        starts = range(0, len(rooms) - size + 1, size)
        found, false = (
            np.mean([single_look(x[at : at + size])[0, 1] > threshold for x in xs for at in starts])
            for xs in (rooms + noise, noise)
        )
        yield row(size, decibels, f"{found:.2f}", f"{false:.2f}")


def complex_signals(rng):
    threshold = chdtri(2, 0.05)
    head("Complex samples", "Detected", "Equation 19", "False alarms", "Equation 20")
    for samples in (100, 200, 500):
        runs = (signals.complex_linked(rng, samples, 0.12j) for _ in range(2000))
        rates = np.mean([single_look(x) > threshold for x in runs], axis=0)
        expected = detection_rate(np.log1p(0.12**2), 2 * (samples - 1), 2, threshold)
        cells = (f"{rate:.3f}" for rate in (rates[0, 1], expected, rates[1, 0], 0.05))
        close = abs(rates[0, 1] - expected) < 0.035 and abs(rates[1, 0] - 0.05) < 0.02
        yield row(samples, *cells, met=close)


def endurance(rng):
    head("Samples, memory 1,000, level drifting by 10^7", "Relative error of T")
    test, size = SequentialTest(["a", "b"], memory=1000, hop=64), 10**6
    for block in range(100):
        x = linked(rng, size) + 1e5 * (block + np.arange(size) / size)[:, None]
        test.update(x)
    fresh = [rls.statistic(x[-40_000:], i, 1 - i, 5, decay=0.999) for i in (0, 1)]
    error = np.abs(test.statistic[[0, 1], [1, 0]] / fresh - 1).max()
    yield row(f"{test.samples:,}", f"{error:.1e}", met=error < 1e-6)


def main():
    every = (nulls, power, forgetting, paper, complex_signals, endurance)
    studies = {study.__name__: study for study in every}
    met = [ok for name in sys.argv[1:] or studies for ok in studies[name](np.random.default_rng(0))]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
