"""A whole `streamgc replay` process on an EDF file, against its own arithmetic alone."""

import json
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import edfio
import numpy as np

from benchmarks.speed.comparison import Comparison, best_time
from streamgc import SequentialTest, analyze
from streamgc.systems import simulate

CHANNELS, RATE, SECONDS = 64, 1000, 1200
HOP, MEMORY, WINDOW, STEP = 32, 10_000, 2000, 1000


def _arithmetic(values: np.ndarray) -> tuple[SequentialTest, list[float]]:
    test = SequentialTest([f"c{n}" for n in range(CHANNELS)], memory=MEMORY, hop=HOP)
    for start in range(0, len(values), 8192):
        test.update(values[start : start + 8192])
    ends = range(WINDOW, len(values) + 1, STEP)
    return test, [
        analyze(values[end - WINDOW : end], diagnose=False).network_strength for end in ends
    ]


def _replay(path: Path) -> tuple[float, list[dict]]:
    """CPU seconds, start-up included, and the events."""
    options = ["--hop", HOP, "--memory", MEMORY, "--window", WINDOW, "--step", STEP, "--json"]
    command = [sys.executable, "-m", "streamgc", "replay", path, *options]
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    done = subprocess.run(list(map(str, command)), capture_output=True, check=True)
    seconds = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return seconds, [json.loads(line) for line in done.stdout.splitlines()]


def compare() -> list[Comparison]:
    data = simulate("switching", RATE * SECONDS, channels=CHANNELS, period=60 * RATE).data
    signals = [edfio.EdfSignal(column, RATE, label=f"c{n}") for n, column in enumerate(data.T)]
    values = np.ascontiguousarray(np.array([signal.data for signal in signals]).T)
    with tempfile.TemporaryDirectory() as folder:
        edfio.Edf(signals).write(path := Path(folder, "eeg.edf"))
        _arithmetic(values[: 2 * WINDOW])
        results = []
        alone = best_time(lambda: results.append(_arithmetic(values)), repeats=2)
        whole, events = min((_replay(path) for _ in range(2)), key=lambda run: run[0])
    test, strengths = results[0]
    replayed = [pair["statistic"] for pair in events[-1]["decisions"]]
    np.testing.assert_allclose(replayed, test.statistic[~np.eye(CHANNELS, dtype=bool)], rtol=1e-6)
    np.testing.assert_allclose(
        [e["strength"] for e in events if e["type"] == "window"], strengths, rtol=1e-6
    )
    return [
        Comparison(
            f"Replay of a 64-channel EDF of {SECONDS // 60} min at 1 kHz, whole process",
            "Its sequential test and windows alone",
            whole,
            alone,
            "statistics and window strengths equal to 1e-6",
            floor=0.6,
            aim=0.9,
        )
    ]
