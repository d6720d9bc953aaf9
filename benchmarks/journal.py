"""What the journal costs: the daemon's CPU time for each sample of an MQTT feed, with --state.

    python -m benchmarks.journal [CHECKOUT]

It is compared with the same daemon without --state or, given one, with another checkout of
streamgc. The runs take turns, and the least of each kind counts. Exits 1 if the rate that the CPU
time allows falls by more than a tenth. The map is off, since an older checkout has none.
"""

import os
import sys
import tempfile
import time
from pathlib import Path
from unittest import mock

import psutil

from benchmarks.live import BLOCK, block_messages
from tests.support.broker import Broker
from tests.support.commands import Daemon
from tests.support.plant import messages, plant

RUNS = 3


def cpu_seconds(feed: list[bytes], each: int, pause: float, checkout: str, state: bool) -> float:
    """For the feed, after a first part of it has warmed the daemon up."""
    path = {"PYTHONPATH": f"{checkout}:{checkout}/adapters", "PYTHONSAFEPATH": "1"}
    has_map = (Path(checkout) / "streamgc" / "links").exists()
    options = [
        "--client-id",
        "bench",
        "--method",
        "none",
        "--queue",
        10**7,
        *["--no-map"] * has_map,
    ]
    with (
        tempfile.TemporaryDirectory() as folder,
        mock.patch.dict(os.environ, path),
        Broker() as broker,
        Daemon(Path(folder), broker.url("feed"), *options, *["--state", folder] * state) as daemon,
    ):
        daemon.wait_for("source_up", 1)
        process, sent, times = psutil.Process(daemon.process.pid), 0, []
        for part in (feed[: 600 // each + 1], feed):
            broker.publish("feed", (time.sleep(pause) or message for message in part))
            sent += each * len(part)
            while daemon.metric("samples_total") < sent:
                time.sleep(0.5)  # A scrape costs CPU too.
            times.append(sum(process.cpu_times()[:2]))
    return times[1] - times[0]


def main(other: str | None = None) -> int:
    here, blocks = str(Path(__file__).parents[1]), block_messages(64)
    feeds = {
        "a sample a message, in a flood": (messages(plant(40_000)), 1, 0.0),
        "a sample a message, 500 a second": (messages(plant(2500)), 1, 0.002),
        f"{BLOCK} samples of 64 channels a message": (
            [blocks[n % len(blocks)] for n in range(50_000 // BLOCK)],
            BLOCK,
            0.0,
        ),
    }
    worst = 1.0
    for name, feed in feeds.items():
        kinds = [(here, True), (other or here, other is not None)]
        runs = [[cpu_seconds(*feed, *kind) for kind in kinds] for _ in range(RUNS)]
        ours, theirs = (
            1e6 * min(each) / len(feed[0]) / feed[1] for each in zip(*runs, strict=True)
        )
        worst = min(worst, theirs / ours)
        print(
            f"{name}: {ours:.0f} us a sample, against {theirs:.0f}: {theirs / ours:.2f} of the rate"
        )
    return int(worst < 0.9)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
