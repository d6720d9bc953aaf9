"""This checkout beside one of the first release, each in processes of its own, taken in turn."""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks import recordings
from benchmarks.speed.comparison import Comparison
from streamgc.systems import simulate

HERE = Path(__file__).parents[2]
AGAINST, ROUNDS = "The first release", 3

# Each prints the least CPU time of its work, and the results.
_SEQUENTIAL = """
import json, sys, time
import numpy as np
from streamgc import SequentialTest

channels, samples, missing = map(json.loads, sys.argv[1:])
rng = np.random.default_rng(0)
x = rng.standard_normal((samples, channels))
x[1:, 1::8] += 0.3 * x[:-1, ::8]
x[rng.random(x.shape) < missing] = np.nan
times = []
for _ in range(3):
    test = SequentialTest([str(n) for n in range(channels)], memory=10_000)
    start = time.process_time()
    changes = [change[:4] for change in test.update(x)]
    statistic = test.statistic
    times.append(time.process_time() - start)
print(json.dumps([min(times), changes, statistic.tolist()]))
"""
_ANALYZE = """
import json, sys, time
import numpy as np
from streamgc import analyze

x, times = np.loadtxt(sys.argv[1], delimiter=",", skiprows=1), []
for _ in range(6):
    start = time.process_time()
    network = analyze(x, order=5)
    times.append(time.process_time() - start)
print(json.dumps([min(times), len(network.links)]))
"""


def _environment(checkout: Path, cache: Path | None) -> dict[str, str]:
    """Without a `cache`, the checkout's own holds the kernels."""
    path = os.pathsep.join(map(str, [checkout, checkout / "adapters"]))
    kernels = {"NUMBA_CACHE_DIR": str(cache)} if cache else {}
    fixed = {"PYTHONPATH": path, "PYTHONSAFEPATH": "1", "OPENBLAS_NUM_THREADS": "1"}
    return os.environ | fixed | kernels


class _Run(NamedTuple):
    cpu: float
    wall: float
    output: bytes


def _run(checkout: Path, *arguments: object, cache: Path | None = None) -> _Run:
    """A Python process."""
    before, began = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]), time.monotonic()
    command, environment = [sys.executable, *map(str, arguments)], _environment(checkout, cache)
    output = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    cpu = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    return _Run(cpu, time.monotonic() - began, output)


def _least(seconds: list[float]) -> list[float]:
    """Of each side, whose runs took turns."""
    return [min(seconds[side::2]) for side in (0, 1)]


def sequential(sides: list[Path], _folder: Path) -> Iterator[Comparison]:
    for channels, samples, missing, *goals in [
        (64, 9600, 0, 1.8, 3),
        (256, 512, 0, 1.8, 3),
        (32, 9600, 0.005, 1, 2),
    ]:
        command = "-c", _SEQUENTIAL, channels, samples, missing
        runs = [json.loads(_run(side, *command).output) for side in sides * ROUNDS]
        np.testing.assert_equal(runs[0][1], runs[1][1])
        np.testing.assert_allclose(runs[0][2], runs[1][2], rtol=1e-8)
        work = f"Sequential test, {channels} channels, {samples:,} samples, {missing:.1%} missing"
        seconds = _least([run[0] for run in runs])
        yield Comparison(work, AGAINST, *seconds, "the same decisions; T to 1e-8", *goals)


def analyze(sides: list[Path], _folder: Path) -> Iterator[Comparison]:
    path = recordings.folder() / "eeg_michigan/eeg_21ch_100hz.csv"
    runs = [json.loads(_run(side, "-c", _ANALYZE, path).output) for side in sides * ROUNDS]
    work, seconds = "`analyze` of the Michigan EEG, order 5", _least([run[0] for run in runs])
    agreement = f"{runs[0][1]} links against {runs[1][1]}, which have no guard"
    yield Comparison(work, AGAINST, *seconds, agreement, 1 / 3, 1)


def replay(sides: list[Path], folder: Path) -> Iterator[Comparison]:
    path = folder / "plant.npy"
    np.save(path, simulate("switching", 120_000, channels=64, period=60_000).data)
    command = ["-m", "streamgc", "replay", path, "--rate", 1000, "--json"]
    runs = [_run(side, *command) for side in sides * ROUNDS]
    found, expected = (
        [pair["statistic"] for pair in json.loads(run.output.splitlines()[-1])["decisions"]]
        for run in runs[:2]
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    work = "Default replay of 64 channels, 2 min at 1 kHz, CPU time of the whole process"
    seconds = _least([run.cpu for run in runs])
    yield Comparison(work, f"{AGAINST}, which has no map", *seconds, "T to 1e-6", 1, 2)


def pair(sides: list[Path], _folder: Path) -> Iterator[Comparison]:
    command = ["-m", "streamgc", "replay", recordings.folder() / "tuebingen/pair0069.txt", "--json"]
    seconds = _least([_run(side, *command).wall for side in sides * ROUNDS])
    work = "Replay of two temperatures, 16,382 rows, by the wall clock"
    yield Comparison(work, f"{AGAINST}, which has no map", *seconds, "-", 0.75, 1)


def cold(sides: list[Path], folder: Path) -> Iterator[Comparison]:
    command = ["-m", "streamgc", "replay", recordings.folder() / "gas_furnace/gas-furnace.csv"]
    runs = [_run(side, *command, cache=folder / f"cache-{n}") for n, side in enumerate(sides)]
    work = "A first replay of the gas furnace, from an empty kernel cache, by the wall clock"
    yield Comparison(work, AGAINST, *(run.wall for run in runs), "-", 2, 5)


def demo(sides: list[Path], _folder: Path) -> Iterator[Comparison]:
    ours, theirs = map(_time_to_first_link, sides)
    work = "From an empty kernel cache to the demo's first link, by the wall clock"
    yield Comparison(work, AGAINST, ours, theirs, "both announce a link", 2, theirs / 10)


def _time_to_first_link(checkout: Path) -> float:
    """A link of the map or a decision, whichever comes first."""
    command = [sys.executable, "-m", "streamgc", "demo", "--json", "--duration", "120"]
    with tempfile.TemporaryDirectory() as cache:
        start, empty = time.monotonic(), _environment(checkout, Path(cache))
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, env=empty, **pipes) as process:
            try:
                states = (json.loads(line).get("state") for line in process.stdout)
                next(state for state in states if state in {"found", "causal"})
                return time.monotonic() - start
            finally:
                process.kill()


def compare(checkout: Path, names: list[str]) -> Iterator[Comparison]:
    """The rows of the named works, or of all."""
    works = {work.__name__: work for work in (sequential, analyze, replay, pair, cold, demo)}
    with tempfile.TemporaryDirectory() as folder:
        for work in names or works:
            yield from works[work]([HERE, checkout], Path(folder))
