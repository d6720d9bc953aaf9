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

from benchmarks.speed.comparison import Comparison

HERE = Path(__file__).parents[2]
AGAINST, ROUNDS = "The first release", 3

# Prints the least CPU time of a new test on the same samples, and the test's results.
_SEQUENTIAL = """
import json, sys, time
import numpy as np
from streamgc import SequentialTest

channels, samples = map(int, sys.argv[1:])
x = np.random.default_rng(0).standard_normal((samples, channels))
x[1:, 1::8] += 0.3 * x[:-1, ::8]
times = []
for _ in range(3):
    test = SequentialTest([str(n) for n in range(channels)], memory=10_000)
    start = time.process_time()
    changes = [change[:4] for block in np.split(x, 10) for change in test.update(block)]
    times.append(time.process_time() - start)
print(json.dumps([min(times), changes, test.statistic.tolist()]))
"""


def _environment(checkout: Path, cache: Path) -> dict[str, str]:
    path = os.pathsep.join(map(str, [checkout, checkout / "adapters"]))
    return os.environ | {"PYTHONPATH": path, "NUMBA_CACHE_DIR": str(cache), "PYTHONSAFEPATH": "1"}


def _run(environment: dict[str, str], *arguments: object) -> tuple[float, bytes]:
    """The CPU seconds of a Python process, and its output."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, *map(str, arguments)]
    output = subprocess.run(command, env=environment, capture_output=True, check=True).stdout
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before, output


def sequential(sides: list[dict[str, str]], _folder: Path) -> Iterator[Comparison]:
    import numpy as np

    for channels, samples in ((64, 9600), (256, 3200)):
        runs = [
            json.loads(_run(side, "-c", _SEQUENTIAL, channels, samples)[1])
            for side in sides * ROUNDS
        ]
        np.testing.assert_equal(runs[0][1], runs[1][1])
        np.testing.assert_allclose(runs[0][2], runs[1][2], rtol=1e-8)
        ours, theirs = (min(run[0] for run in runs[side::2]) for side in (0, 1))
        work = f"Sequential test, {channels} channels, {samples:,} samples, hop 16, guard on"
        yield Comparison(work, AGAINST, ours, theirs, "the same decisions; T to 1e-8", 1.8, 3)


def replay(sides: list[dict[str, str]], folder: Path) -> Iterator[Comparison]:
    import numpy as np

    from streamgc.systems import simulate

    np.save(
        path := folder / "plant.npy",
        simulate("switching", 120_000, channels=64, period=60_000).data,
    )
    command = ["-m", "streamgc", "replay", path, "--rate", 1000, "--json"]
    runs = [_run(side, *command) for side in sides * ROUNDS]
    found, expected = (
        [pair["statistic"] for pair in json.loads(output.splitlines()[-1])["decisions"]]
        for _, output in runs[:2]
    )
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    ours, theirs = (min(run[0] for run in runs[side::2]) for side in (0, 1))
    work = "Default replay of 64 channels, 2 min at 1 kHz, whole process"
    yield Comparison(work, f"{AGAINST}, which has no map", ours, theirs, "T to 1e-6", 1, 2)


def demo(sides: list[dict[str, str]], _folder: Path) -> Iterator[Comparison]:
    ours, theirs = map(_time_to_first_link, sides)
    work = "From an empty kernel cache to the demo's first link, by the wall clock"
    yield Comparison(work, AGAINST, ours, theirs, "both announce a link", 2, theirs / 10)


def _time_to_first_link(environment: dict[str, str]) -> float:
    """A link of the map or a decision, whichever comes first."""
    command = [sys.executable, "-m", "streamgc", "demo", "--json", "--duration", "120"]
    with tempfile.TemporaryDirectory() as cache:
        start, cold = time.monotonic(), environment | {"NUMBA_CACHE_DIR": cache}
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
        with subprocess.Popen(command, env=cold, **pipes) as process:
            try:
                states = (json.loads(line).get("state") for line in process.stdout)
                next(state for state in states if state in {"found", "causal"})
                return time.monotonic() - start
            finally:
                process.kill()


def compare(checkout: Path, names: list[str]) -> Iterator[Comparison]:
    """The rows of the named works, or of all."""
    works = {work.__name__: work for work in (sequential, replay, demo)}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        sides = [_environment(HERE, folder / "ours"), _environment(checkout, folder / "theirs")]
        for work in names or works:
            yield from works[work](sides, folder)
