"""A year of sensors that come and go, through a real daemon with the default options.

    python -m benchmarks.year [DAYS]

Three devices of two channels each take a sample every 10 s, at their own times, and send a minute
of them at once. One stays all year. Each of the others is replaced, after some hours without any,
by one with new names about every week. Exits 1 if the largest memory, checkpoint or number of
metric series in the last month is over a tenth above that in the first.
"""

import socket
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import msgspec
import numpy as np
import psutil

from tests.support.commands import Daemon
from tests.support.programs import free_port

START, STEP, A_MESSAGE, A_DAY, MONTH = 1.7e9, 10, 6, 8640, 30
LIFETIMES = (None, 6, 9)
"""In days, for the device at each place."""


def messages(day: int) -> Iterator[bytes]:
    chance, sent = np.random.default_rng(day), []
    for place, days in enumerate(LIFETIMES):
        name = f"device{place}-{day // days if days else 0}"
        is_new = days and day and day % days == 0
        first = A_MESSAGE * 60 * int(chance.integers(1, 12)) if is_new else 0
        values = chance.standard_normal((A_DAY, 2))
        values[2:, 1] += 0.6 * values[:-2, 0]
        times = START + STEP * (day * A_DAY + np.arange(A_DAY)) + 3 * place
        columns = [times.tolist(), *values.round(3).T.tolist()]
        for start in range(first, A_DAY, A_MESSAGE):
            parts = (column[start : start + A_MESSAGE] for column in columns)
            message = dict(zip(["time", f"{name}.in", f"{name}.out"], parts, strict=True))
            sent.append((start, place, msgspec.json.encode(message) + b"\n"))
    return (line for *_, line in sorted(sent))


def main(days: int = 365) -> int:
    port, daily = free_port(), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        arguments = [f"tcp-listen://127.0.0.1:{port}", "--state", folder, "--checkpoint-every", 1]
        with Daemon(folder, *arguments) as daemon:
            daemon.wait_for("source_up", 1)
            process = psutil.Process(daemon.process.pid)
            with socket.create_connection(("127.0.0.1", port)) as peer:
                for day in range(days):
                    peer.sendall(b"".join(messages(day)))
                    while daemon.metric("samples_total") < (day + 1) * A_DAY - 100:
                        time.sleep(0.3)
                    daemon.wait_until_idle()  # The map would keep up with a real feed.
                    lines = daemon.get("/metrics")[1].splitlines()
                    stored = sum(path.stat().st_size for path in folder.glob("*.checkpoint"))
                    series = sum(not line.startswith("#") for line in lines)
                    daily.append((process.memory_info().rss / 1e6, stored / 1e3, series))
                    if day % MONTH == MONTH - 1:
                        print(f"Day {day + 1}:", np.max(daily[-MONTH:], axis=0).round(), flush=True)
            summary = daemon.stop()[-1]
    first, last = np.max(daily[:MONTH], axis=0), np.max(daily[-MONTH:], axis=0)
    names = sum(2 * (1 + (days - 1) // (life or days)) for life in LIFETIMES)
    print(
        f"{summary['samples']:,} samples of {names} channels, of which {len(summary['channels'])} "
        f"are left, with {len(summary['links'])} links; {summary['incidents']} incidents; "
        f"dropped: {summary['dropped_samples']}"
    )
    for what, then, now in zip(
        ["Memory, MB", "Checkpoint, kB", "Series"], first, last, strict=True
    ):
        print(f"{what}: {then:,.0f} in the first month, {now:,.0f} in the last ({now / then:.3f})")
    return int((last > 1.1 * first).any())


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
