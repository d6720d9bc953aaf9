"""What a Dask cluster gains and costs: `tests/loopback-only python -m benchmarks.cluster`.

Exits 1 if two workers are less than 1.6 times as fast as one on an archive.

An archive's files have 32 channels and 100,000 samples. A stream is 8 simulated channels at 10 Hz
with a window every 10 s, and is measured as the cost of 100 more.
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from streamgc.cluster.connection import cluster_executor
from streamgc.systems import simulate
from tests.support.commands import Daemon
from tests.support.dask_cluster import Cluster

FILES, STREAMS, WATCHED_SECONDS = 16, 100, 20


def _archive_seconds(files: list[Path], address: str) -> float:
    with tempfile.TemporaryDirectory() as output:
        command = ["-m", "streamgc", "replay", *files, "--output", output, "--cluster", address]
        began = time.monotonic()
        subprocess.run([sys.executable, *command], check=True, capture_output=True)
        return time.monotonic() - began


def _task_overhead(address: str) -> tuple[float, float]:
    """Milliseconds for an empty task: alone, there and back; and each, when many are queued."""
    with cluster_executor(address) as executor:
        began = time.monotonic()
        for number in range(100):
            executor.submit(abs, number).result()
        alone, began = (time.monotonic() - began) / 100, time.monotonic()
        assert sum(executor.map(abs, range(1000))) == 499_500
        return 1e3 * alone, time.monotonic() - began


def _usage(folder: Path, streams: int, cluster: Cluster | None) -> np.ndarray:
    """(cores, MB) of the daemon and of the cluster, for streams of 8 channels at 10 Hz."""
    config = folder / "fleet.toml"
    tables = [
        f'[streams.s{n}]\nsource = "simulated://switching?channels=8&rate=10&seed={n}"\n'
        for n in range(streams)
    ]
    config.write_text("window = 200\nstep = 100\n" + "".join(tables))
    options = ["--state", tempfile.mkdtemp(dir=folder)]
    options += ["--cluster", cluster.address] if cluster else []
    with Daemon(folder, "--config", config, *options) as daemon:
        daemon.wait_for("samples_total", lambda total: total > 300 * streams)
        groups = [[daemon.process], cluster.processes if cluster else []]
        groups = [[psutil.Process(process.pid) for process in group] for group in groups]
        before = [sum(sum(p.cpu_times()[:2]) for p in group) for group in groups]
        time.sleep(WATCHED_SECONDS)
        usage = [
            (
                (sum(sum(p.cpu_times()[:2]) for p in group) - start) / WATCHED_SECONDS,
                sum(p.memory_info().rss for p in group) / 1e6,
            )
            for group, start in zip(groups, before, strict=True)
        ]
        daemon.stop()
    return np.array(usage)


def _per_stream(folder: Path, cluster: Cluster | None) -> list[str]:
    few, many = (_usage(folder, streams, cluster) for streams in (2, STREAMS + 2))
    return [f"{100 * cores:.2f}% of a core, {mb:.1f} MB" for cores, mb in (many - few) / STREAMS]


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        files = [folder / f"{number}.npy" for number in range(FILES)]
        for seed, file in enumerate(files):
            np.save(file, simulate("switching", 100_000, channels=32, seed=seed).data)
        local = _per_stream(folder, None)[0]
        with Cluster(folder, workers=1) as cluster:
            seconds = []
            for more in (0, 1):
                cluster.add_workers(more)
                _archive_seconds(files[:4], cluster.address)  # Lets each worker load its kernels.
                seconds.append(_archive_seconds(files, cluster.address))
            alone, queued = _task_overhead(cluster.address)
            daemon, workers = _per_stream(folder, cluster)
    rows = {
        f"Archive of {FILES} files, one worker": f"{seconds[0]:.1f} s",
        "The same, two workers": f"{seconds[1]:.1f} s, a speed-up of {seconds[0] / seconds[1]:.2f}",
        "An empty task, there and back": f"{alone:.1f} ms",
        "An empty task, among many": f"{queued:.1f} ms",
        "A stream, without a cluster": local,
        "A stream, on the workers and the scheduler": workers,
        "A stream, in the daemon that gathers it": daemon,
    }
    print("| What | Measured |\n|---|---|", *(f"| {k} | {v} |" for k, v in rows.items()), sep="\n")
    return int(seconds[0] / seconds[1] < 1.6)


if __name__ == "__main__":
    sys.exit(main())
