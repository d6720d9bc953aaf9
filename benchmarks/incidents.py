"""Incidents with no options, beside dynamic PCA (Ku, Storer and Georgakis 1995).

python -m benchmarks.incidents [PART ...]; exits with 1 if a figure is missed.
"""

import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks import recordings
from streamgc.config.options import StreamSettings
from streamgc.pipeline.pipeline import Pipeline
from streamgc.stats.threads import single_threaded_blas
from tests.support.signals import block_of, drive, noise, watched

# The channels at each fault, model-labelled from the simulator's description of it.
COOLING = {"ch8", "ch20", "ch50"}
PLACES = {
    4: COOLING,
    11: COOLING,
    14: COOLING,
    5: {"ch10", "ch21", "ch51"},
    6: {"ch0", "ch43"},
    10: {"ch17"},
}
FAULT_ROW = 1121
SEEDS = range(7000, 7020)
PCA_LAGS, PCA_VARIANCE, PCA_RUN, PCA_APART = 2, 0.9, 3, 100


def pca_alarms(x, training):
    """The rows at which T2 or Q has been past its limit three times running; and separate alarms.

    The components come from the first half of the `training` rows, and the limits, which are
    records, from the second.
    """
    x = pd.DataFrame(x).ffill().to_numpy()
    lagged = np.hstack([np.roll(x, lag, axis=0) for lag in range(PCA_LAGS + 1)])
    fitted = lagged[PCA_LAGS : training // 2]
    lagged = (lagged - fitted.mean(axis=0)) / (fitted.std(axis=0) + 1e-12)
    _, sizes, components = np.linalg.svd(lagged[PCA_LAGS : training // 2], full_matrices=False)
    kept = np.searchsorted(np.cumsum(sizes**2) / np.sum(sizes**2), PCA_VARIANCE) + 1
    scores = lagged @ components[:kept].T
    both = np.c_[
        ((scores / sizes[:kept]) ** 2).sum(axis=1),
        (lagged**2).sum(axis=1) - (scores**2).sum(axis=1),
    ]
    over = (both > both[training // 2 : training].max(axis=0)).any(axis=1)
    over[:training] = False
    rows = np.flatnonzero(np.convolve(over, np.ones(PCA_RUN))[: len(x)] == PCA_RUN)
    return rows, rows[np.diff(rows, prepend=-PCA_APART - 1) > PCA_APART]


def opened(events):
    return [e for e in events if hasattr(e, "incident") and e.state == "opened"]


def judged(alarms, starts, fault):
    """The rows from the fault to the next alarm, and the number of separate alarms before it."""
    return next((row - fault for row in alarms if row >= fault), np.inf), sum(
        r < fault for r in starts
    )


def tennessee_eastman():
    home = recordings.folder() / "tep"
    print("| Fault | Rows | First suspect | At the fault | Dynamic PCA |\n|---|---|---|---|---|")
    quick = early = pca_early = wrong = missed = 0
    for path in sorted(home.glob("d*_te.dat"))[1:]:
        x = np.vstack([np.loadtxt(home / "d00_te.dat"), np.full(52, np.nan), np.loadtxt(path)])
        events, number = opened(watched(x)[1]), int(path.name[1:3])
        samples = [event.sample for event in events]
        delay, before = judged(samples, samples, FAULT_ROW)
        pca_delay, pca_before = judged(*pca_alarms(x, 960), FAULT_ROW)
        first = events[before].suspects[0].channel if delay < np.inf else "-"
        right = "" if number not in PLACES else "yes" if first in PLACES[number] else "no"
        print(f"| {number} | {delay} | {first} | {right} | {pca_delay} |", flush=True)
        quick, missed, wrong = (
            quick + (delay <= 30),
            missed + (delay == np.inf),
            wrong + (right == "no"),
        )
        early, pca_early = early + before, pca_early + pca_before
    print(f"Early alarms: {early}; dynamic PCA {pca_early}.")
    return quick >= 8 and early <= 1 and not wrong and not missed


def pumps():
    print("| File | Seconds to the incident | Early | Dynamic PCA | Early |\n|---|---|---|---|---|")
    seen = early = 0
    for path in sorted((recordings.folder() / "skab").glob("*.csv")):
        frame = pd.read_csv(path, sep=";", parse_dates=["datetime"])
        fault = int(frame["anomaly"].argmax())
        seconds = (frame["datetime"] - frame["datetime"][fault]).dt.total_seconds()
        samples = [event.sample for event in opened(recordings.replay(path)[0])]
        results = [
            judged(samples, samples, fault),
            judged(*pca_alarms(frame.iloc[:, 1:9], 400), fault),
        ]
        cells = [(seconds.get(fault + rows, np.inf), before) for rows, before in results]
        print(f"| {path.stem} |", *(f"{delay:.0f} | {before} |" for delay, before in cells))
        seen, early = seen + (cells[0][0] <= 120), early + cells[0][1]
    print(f"{seen} within 120 s, and {early} early alarms.")
    return seen >= 9 and early <= 3


def seizure():
    path = recordings.folder() / "eeg_michigan/eeg_21ch_100hz.csv"
    events = opened(recordings.replay(path, rate=100, exclude="SP1,SP2,Cz")[0])
    print("Seizure at 35,000. Incidents:", *(f"{e.sample:,} ({e.suspects[0]})" for e in events))
    alarms = pca_alarms(pd.read_csv(path).drop(columns=["SP1", "SP2", "Cz"]), 10_000)
    print("Dynamic PCA: {} rows late, with {} early alarms.".format(*judged(*alarms, 35_000)))
    return 33_400 <= events[0].sample <= 36_000


def broken_links():
    good = True
    for gain in (1.0, 0.5):
        delays = []
        for seed in SEEDS:
            x = drive(
                noise(np.random.default_rng(seed), 2800, 4), 0, 1, gain * (np.arange(2800) < 2000)
            )
            events = opened(watched(drive(x, 1, 2))[1])
            named = events and events[0].suspects[0].channel == "ch1" and events[0].sample >= 2000
            delays.append(events[0].sample - 2000 if named else np.inf)
        within = np.mean(np.array(delays) <= 200)
        print(f"A link of {gain} breaks: {np.median(delays):.0f} rows, {within:.0%} within 200.")
        good &= gain < 1 or within >= 0.9
    return good


def quiet():
    worst = 0
    for name, freedom in [("Gaussian", None), ("Student's t, 3 degrees", 3)]:
        runs = [noise(np.random.default_rng(seed), 60_000, 4, 0.8, freedom) for seed in SEEDS[:10]]
        counts = [len(opened(watched(x)[1])) for x in runs]
        pca = sum(len(pca_alarms(x, 2000)[1]) for x in runs)
        print(f"{name}: {sum(counts)} incidents in 10 runs of 60,000 rows; dynamic PCA {pca}.")
        worst = max(worst, *counts)
    return worst <= 1


def cost():
    x = noise(np.random.default_rng(0), 60_000, 64)
    for source in range(0, 64, 2):
        drive(x, source, source + 1)

    def seconds(rate, **options):
        from streamgc.monitor.scheduler import ReplayScheduler

        pipeline, block = Pipeline("s", StreamSettings(rate=rate, **options)), block_of(x)
        scheduler, began = ReplayScheduler(pipeline, None, 0), time.process_time()
        for start in range(0, len(x), 4096):
            list(scheduler.add(pipeline.feed(block.rows(start, start + 4096)), drain=True))
        return time.process_time() - began

    seconds(1000)
    shares = {rate: seconds(rate) / seconds(rate, incidents=False) - 1 for rate in (1000, None)}
    print(
        f"Incidents add {shares[1000]:.0%} of CPU time at 1 kHz, {shares[None]:.0%} with no rate."
    )
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "x.npy", x)
        for flags in (["--rate", "1000"], []):
            share = _command(path, *flags) / _command(path, *flags, "--no-incidents") - 1
            print(f"To the whole of `replay {' '.join(flags)}` they add {share:.0%}.")
    return max(shares.values()) <= 0.25


def _command(path, *flags):
    """The CPU seconds of a replay in a process of its own."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-m", "streamgc", "replay", path, "--json", *flags]
    subprocess.run(command, capture_output=True, check=True)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


if __name__ == "__main__":
    single_threaded_blas()
    parts = {p.__name__: p for p in (tennessee_eastman, pumps, seizure, broken_links, quiet, cost)}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))  # noqa: C419
