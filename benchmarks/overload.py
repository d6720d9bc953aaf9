"""The daemon at five times the load it can take, over a real Mosquitto.

Its capacity is found by flooding it; then it gets at least five times that for a minute. Exits 1
unless every sample is processed or counted, memory stays level and /metrics keeps answering.
"""

import sys
import tempfile
import time
from pathlib import Path

import psutil

from benchmarks.live import BLOCK, block_messages
from tests.support.broker import Broker
from tests.support.commands import Daemon

SECONDS, QUEUE = 60, 5000
MARGIN = 1.4
"""The first estimate of capacity is low, because it includes the wait for a scrape."""


def main() -> int:
    messages = block_messages(64)
    options = ["--hop", 1, "--queue", QUEUE, "--method", "none"]
    with (
        tempfile.TemporaryDirectory() as folder,
        Broker() as broker,
        Daemon(Path(folder), broker.url("eeg"), *options) as daemon,
    ):
        daemon.wait_for("source_up", 1)
        sent = 0

        def send(count: int) -> None:
            nonlocal sent
            broker.publish("eeg", (messages[n % len(messages)] for n in range(sent, sent + count)))
            sent += count

        send(10)
        daemon.wait_for("samples_total", 10 * BLOCK)
        began = time.monotonic()
        send(QUEUE // BLOCK)
        daemon.wait_for("samples_total", sent * BLOCK)
        capacity = QUEUE / (time.monotonic() - began)

        process, memory, answers, began = (
            psutil.Process(daemon.process.pid),
            [],
            [],
            time.monotonic(),
        )
        for tick in range(5 * SECONDS):
            time.sleep(max(0, began + tick / 5 - time.monotonic()))
            send(round(MARGIN * capacity / BLOCK))
            if tick % 10 == 0:
                asked = time.monotonic()
                assert daemon.get("/metrics")[0] == 200
                answers.append(time.monotonic() - asked)
                memory.append(process.memory_info().rss / 1e6)
        summary = daemon.stop()[-1]
    dropped = sum(summary["dropped_samples"].values())
    unaccounted, steady = sent * BLOCK - summary["samples"] - dropped, memory[len(memory) // 2 :]
    load = sent * BLOCK / summary["samples"]
    print(
        f"At {load:.1f} times its capacity: of {sent * BLOCK:,} samples, {summary['samples']:,} "
        f"were processed, {dropped:,} dropped and counted, and {unaccounted} unaccounted for.\n"
        f"Memory in the second half: {min(steady):.0f} to {max(steady):.0f} MB. "
        f"Slowest /metrics: {max(answers):.2f} s."
    )
    return int(unaccounted != 0 or load < 5 or max(steady) > 1.1 * min(steady) or max(answers) > 5)


if __name__ == "__main__":
    sys.exit(main())
