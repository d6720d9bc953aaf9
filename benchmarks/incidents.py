"""Incidents with no options, beside a range alarm and dynamic PCA (Ku, Storer and Georgakis 1995).

python -m benchmarks.incidents [PART ...]; exits with 1 if a figure is missed.
"""

import resource
import subprocess
import sys
import tempfile
import time
from contextlib import nullcontext
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

from benchmarks import recordings, scoreboard
from streamgc.channels import prepare
from streamgc.config.options import StreamSettings
from streamgc.incidents import cases, constants, learning
from streamgc.incidents.result import Trace
from streamgc.ingest.block import Block
from streamgc.links import fitting
from streamgc.pipeline.pipeline import Pipeline
from streamgc.pipeline.watch_queue import WatchQueue
from streamgc.stats.threads import single_threaded_blas
from tests.support.signals import block_of, drive, new_watch, noise, watched

SEEDS = range(7000, 7020)
PCA_LAGS, PCA_VARIANCE, PCA_RUN = 2, 0.9, 3
ALARM_ENDS = 12
"""The peers' alarms end this many rows after their last crossing."""
WITHOUT = {
    "single values": {"VALUE_WINDOWS": ((32,), (16,))},
    "means of values": {"VALUE_WINDOWS": ((1,), (16,))},
    "noise": {"NOISE_WINDOWS": ((), ())},
    "same-sample relations": {"RELATION_WINDOWS": ((), ())},
    "links": {"LINK_WINDOWS": ((), ())},
    "the routine": {"CALENDAR_WINDOWS": ((), ())},
    "strays, rests and silences": {"STRAY_WINDOWS": ((), ()), "SHORTEST_RUN": 10**9},
    "leaving out the highest episode": {"SECOND_FROM": 10**9},
    "the tail's weight": {"HEAVY_TAIL": constants.LIGHT_TAIL},
    "the other side's record": {"OTHER_SIDE": 0.0},
    "caution for few readings": {"FEW_READINGS": 0.0},
    "caution for few stretches": {"WANDER_CAUTION": 0.0, "ERROR_CAUTION": 0.0},
    "floors from the level and the step": {"LEVEL_SHARE": 0.0, "LEAST_STEPS": 0.0},
    "the least change of noise": {"LEAST_NOISE_CHANGE": 0.0},
    "the cap on a shock": {"SHOCK": np.inf},
    "ending a plain fault early": {"PLAIN_SCORE": np.inf},
    "doubting a far parent": {"USUAL_CONTRIBUTION": 1e9},
    "the origin within a row": {"RIVAL_SHARE": 2.0, "GROWTH_SHARE": np.inf},
    "joining along the map": {"FOLLOWING_STEPS": 0},
}
"""The constants that turn each rule off."""


def as_alarms(over, suspects):
    rows = np.flatnonzero(over)
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > ALARM_ENDS) + 1) if len(rows) else []
    return [(run[0], run[-1] + ALARM_ENDS, suspects(run[0])) for run in runs]


def range_alarms(each):
    """A reading, twice running, is twice as far from the mean as any before the last 32."""
    x = pd.DataFrame(each.values).ffill()
    earlier = x.shift(32).expanding(100)
    mean = earlier.mean()
    record = np.maximum(np.maximum(earlier.max() - mean, mean - earlier.min()), mean.abs() / 1000)
    ratios = (x - mean).abs() / (record + 1e-12)
    ratios = np.minimum(ratios, ratios.shift()).fillna(0).to_numpy()
    ratios = ratios / (2 + 400 / np.arange(1, len(x) + 1))[:, None]
    return as_alarms(ratios.max(axis=1) >= 1, lambda row: each.channels[ratios[row].argmax()])


def pca_alarms(x, training, channels):
    """T2 or Q is past its limit three times running. The suspect adds the most to Q.

    The components come from the first half of the `training` rows, which are known to be normal,
    and the limits, which are records, from the second.
    """
    x = pd.DataFrame(x).ffill().to_numpy()
    lagged = np.hstack([np.roll(x, lag, axis=0) for lag in range(PCA_LAGS + 1)])
    fitted = lagged[PCA_LAGS : training // 2]
    lagged = (lagged - fitted.mean(axis=0)) / (fitted.std(axis=0) + 1e-12)
    _, sizes, components = np.linalg.svd(lagged[PCA_LAGS : training // 2], full_matrices=False)
    kept = np.searchsorted(np.cumsum(sizes**2) / np.sum(sizes**2), PCA_VARIANCE) + 1
    scores = lagged @ components[:kept].T
    left = (lagged - scores @ components[:kept]) ** 2
    both = np.c_[((scores / sizes[:kept]) ** 2).sum(axis=1), left.sum(axis=1)]
    over = (both > both[training // 2 : training].max(axis=0)).any(axis=1)
    over[:training] = False
    over = np.convolve(over, np.ones(PCA_RUN))[: len(x)] == PCA_RUN
    return as_alarms(over, lambda row: channels[left[row].argmax() % len(channels)])


def trained_pca(each):
    """It trains on two thirds of the rows before the first label, or a third of a normal run."""
    first = each.judged_from or (each.faults[0]["first"] if each.faults else len(each.values) // 2)
    return pca_alarms(each.values, first * 2 // 3, each.channels)


def opened(events):
    return [e for e in events if hasattr(e, "incident") and e.state == "opened"]


FITS = {}
"""Each recording's maps and models, which no bar changes, so that they are fitted only once."""


def incident_alarms(each):
    watch = new_watch(each.rate)

    def key(name):
        return each.system, each.name, name, watch.samples

    def once(function):
        def remembered(*arguments, **options):
            if key(function.__name__) not in FITS:
                FITS[key(function.__name__)] = function(*arguments, **options)
            return FITS[key(function.__name__)]

        return remembered

    def prepared(*arguments, prepare=prepare.prepare):
        return None if key("fit_models") in FITS else prepare(*arguments)

    with (
        mock.patch.object(prepare, "prepare", prepared),
        mock.patch.object(cases, "trace_of", lambda *_: Trace()),
        mock.patch.object(fitting, "fit_map", once(fitting.fit_map)),
        mock.patch.object(learning, "fit_models", once(learning.fit_models)),
    ):
        block = Block(each.channels, each.values, each.times)
        return scoreboard.alarms_in(watched([block], queue=WatchQueue(watch))[1])


def board():
    tables = {
        "Incidents": scoreboard.board(incident_alarms),
        "Range alarm": scoreboard.board(range_alarms),
        "Dynamic PCA": scoreboard.board(trained_pca),
    }
    print(pd.concat(tables, axis=1).round(2).to_string(na_rep=""))
    table = tables["Incidents"]
    seen, first, false, is_open = table.loc["mean"]
    return (
        seen >= 0.75
        and first >= 0.55
        and false <= 3
        and is_open <= 0.05
        and table["open"].max() <= 0.12
    )


def rules():
    """A rule helps a system if that loses 0.03 in `seen`, `first` or `open`, or 1 in `false`."""
    whole = scoreboard.board(incident_alarms)
    print(
        "| Without | seen | first | false | open | Helps | Harms |\n|---|---|---|---|---|---|---|"
    )
    for rule, values in {"nothing": {}, **WITHOUT}.items():
        with mock.patch.multiple(constants, **values) if values else nullcontext():
            table = scoreboard.board(incident_alarms) if values else whole
        gains = ((whole - table) / [0.03, 0.03, -1, -0.03]).drop("mean")
        systems = [", ".join(gains.index[(sign * gains >= 1).any(axis=1)]) for sign in (1, -1)]
        print(
            "", rule, *(f"{x:.2f}" for x in table.loc["mean"]), *systems, "", sep=" | ", flush=True
        )
    return True


def unseen():
    """The recordings with a known graph set no constant. No fault is known in them."""
    print("| System | Rows | Incidents | Open |\n|---|---|---|---|")
    for home in sorted((recordings.folder() / "graphs").iterdir()):
        events, snapshot = recordings.replay(next(home.glob("data.csv*")))
        is_open = np.zeros(snapshot.samples)
        alarms = scoreboard.alarms_in(e for e in events if hasattr(e, "incident"))
        for first, last, _ in alarms:
            is_open[first:last] = 1
        print(
            f"| {home.name} | {len(is_open)} | {len(alarms)} | {is_open.mean():.2f} |", flush=True
        )
    return True


def seizure():
    path = recordings.folder() / "eeg_michigan/eeg_21ch_100hz.csv"
    events = opened(recordings.replay(path, rate=100, exclude="SP1,SP2,Cz")[0])
    print("Seizure at 35,000. Incidents:", *(f"{e.sample:,} ({e.suspects[0]})" for e in events))
    frame = pd.read_csv(path).drop(columns=["SP1", "SP2", "Cz"])
    print("Dynamic PCA:", *(first for first, *_ in pca_alarms(frame, 10_000, frame.columns)[:4]))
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
        pca = sum(len(pca_alarms(x, 2000, "abcd")) for x in runs)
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
    parts = {p.__name__: p for p in (board, rules, unseen, seizure, broken_links, quiet, cost)}
    sys.exit(not all([parts[name]() for name in sys.argv[1:] or parts]))  # noqa: C419
