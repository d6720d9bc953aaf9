"""The daemon on a 1 kHz feed over a real Mosquitto: load, delay, soak and the channel limit.

    python -m benchmarks.live                      # 64 channels for a minute
    python -m benchmarks.live --seconds 1200       # the soak
    python -m benchmarks.live --channels 256       # does it keep up?

Samples come as JSON blocks of 32, the hop; a 2 s window is fitted every second, and /metrics is
scraped every 5 s. The delay runs from publishing a hop's last sample to reading a decision on it
from the daemon's standard output. Exits 1 if the daemon does not keep up or, at up to 64 channels,
if it is over half a core or 400 MB, or grows by 5% after the first fifth of the run.
"""

import argparse
import json
import subprocess
import sys
import threading
import time
import urllib.request

import msgspec
import numpy as np
import paho.mqtt.client as paho
import psutil

from streamgc.systems import simulate
from tests.support.broker import Broker
from tests.support.programs import free_port

RATE, BLOCK, CYCLE = 1000, 32, 1500


def block_messages(channels: int) -> list[bytes]:
    """48 s of messages, encoded ahead and then repeated, to leave the cores to the daemon."""
    plant = simulate("switching", CYCLE * BLOCK, channels=channels)
    blocks = plant.data.round(4).reshape(CYCLE, BLOCK, channels)
    return [
        msgspec.json.encode(dict(zip(plant.channels, b.T.tolist(), strict=True))) for b in blocks
    ]


def _scrape(port: int, done: threading.Event) -> None:
    while not done.wait(5):
        urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics", timeout=60).read()


def _read(daemon: subprocess.Popen, seen: dict[int, float], last: list[bytes]) -> None:
    for line in daemon.stdout:
        last[:] = [line]
        if line.startswith(b'{"type":"decision"'):
            seen.setdefault(json.loads(line)["sample"] // BLOCK, time.monotonic())


def measure(channels: int, seconds: int) -> bool:
    messages, port, count = block_messages(channels), free_port(), seconds * RATE // BLOCK
    options = f"--rate {RATE} --hop {BLOCK} --memory 2s --window 2s --step 1s --json".split()
    sent, seen, last, usage, done = [], {}, [], [], threading.Event()
    with Broker() as broker:
        command = ["-m", "streamgc", "run", broker.url("eeg"), "--listen", f"127.0.0.1:{port}"]
        with subprocess.Popen(
            [sys.executable, *command, *options], stdout=subprocess.PIPE
        ) as daemon:
            client = paho.Client(paho.CallbackAPIVersion.VERSION2)
            threads = [
                threading.Thread(target=_read, args=(daemon, seen, last)),
                threading.Thread(target=_scrape, args=(port, done)),
            ]
            try:
                broker.wait_for_subscriber("eeg")
                for thread in threads:
                    thread.start()
                client.connect("127.0.0.1", broker.port)
                client.loop_start()
                process, began = psutil.Process(daemon.pid), time.monotonic()
                for number in range(count):
                    time.sleep(max(0, began + number * BLOCK / RATE - time.monotonic()))
                    sent.append(time.monotonic())
                    client.publish("eeg", messages[number % CYCLE], qos=1)
                    if number % 32 == 0:
                        usage.append(
                            (sent[-1], sum(process.cpu_times()[:2]), process.memory_info().rss)
                        )
                time.sleep(1)
            finally:
                done.set()
                threads[1].join()
                daemon.terminate()
                client.loop_stop()
            threads[0].join()

    summary, warm = json.loads(last[0]), np.array(usage[len(usage) // 5 :])
    cores = (warm[-1, 1] - warm[0, 1]) / (warm[-1, 0] - warm[0, 0])
    memory = warm[:, 2] / 1e6
    tenth = max(1, len(memory) // 10)
    growth = memory[-tenth:].mean() / memory[:tenth].mean() - 1
    delays = [1e3 * (at - sent[n]) for n, at in seen.items() if n >= count // 5]
    median, p99 = np.percentile(delays, [50, 99])
    lost, skipped = count * BLOCK - summary["samples"], sum(summary["skipped_windows"].values())
    print(
        f"| {channels} | {seconds} | {cores:.2f} | {memory.max():.0f} | {growth:+.1%} | {lost} "
        f"| {skipped} | {median:.0f} | {p99:.0f} | {len(delays)} |",
        flush=True,
    )
    keeps_up = lost == 0 and skipped == 0 and p99 < 1000
    return keeps_up and (channels > 64 or (cores < 0.5 and memory.max() < 400 and growth < 0.05))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--channels", type=int, nargs="+", default=[64])
    parser.add_argument("--seconds", type=int, default=60)
    arguments = parser.parse_args()
    print(
        "| Channels | Seconds | Cores | Peak MB | Growth | Samples lost | Windows skipped "
        "| Median delay, ms | 99th percentile | Delays measured |\n" + "|--:" * 10 + "|"
    )
    results = [measure(channels, arguments.seconds) for channels in arguments.channels]
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
