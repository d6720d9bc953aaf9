"""The daemon as a process: signals, crashes and overload."""

import json
import random
import signal
import socket
import subprocess
import sys
import threading
import time

import psutil

from tests.support.commands import Daemon, causal, streamgc, strict_json
from tests.support.plant import CHANNELS, LINK, csv_text, lines, plant
from tests.support.programs import free_port, wait_until


def append(path, text):
    with path.open("a") as file:
        file.write(text)


def test_standard_input_is_monitored_to_its_end():
    command = [sys.executable, "-m", "streamgc", "run", "-", "--json", "--listen", "off"]
    data = lines(plant(500)) + b"\xff not a message\n" + lines(plant(500, seed=1))
    done = subprocess.run(command, input=data, capture_output=True, check=True)
    summary = strict_json(done.stdout.decode())[-1]
    assert (summary["samples"], sum(summary["rejected_messages"].values())) == (1000, 1)
    assert causal(summary) == {LINK}


def test_after_sigterm_and_four_sigkills_a_followed_file_ends_like_an_unbroken_run(tmp_path):
    chance, path, text = random.Random(0), tmp_path / "plant.csv", csv_text(plant(6 * 800))
    options = ["--memory", 2000, "--filter", "detrend:200", "--method", "none"]
    arguments = [path, *options, "--state", tmp_path / "state", "--checkpoint-every", 0.01]
    piece = len(text) // (6 * 5)
    pieces = iter(text[start : start + piece] for start in range(0, len(text), piece))
    path.write_text(next(pieces))
    for life in range(5):
        with Daemon(tmp_path, *arguments) as daemon:
            append(path, next(pieces))
            daemon.wait_for("samples_total", path.read_text().count("\n") - 1)
            for _ in range(chance.randint(1, 4)):  # Pieces end in the middle of a line.
                append(path, next(pieces))
                time.sleep(chance.uniform(0, 0.1))
            if life == 2:
                daemon.stop()
    append(path, "".join(pieces))
    with Daemon(tmp_path, *arguments) as daemon:
        daemon.wait_for("samples_total", 6 * 800)
        summary = daemon.stop()[-1]
    assert int(daemon.log.split("resumed at sample ")[1].split()[0]) > 1500
    assert summary == streamgc("replay", path, *options, "--json").events[-1]


def test_streams_fail_and_reload_alone(tmp_path):
    for name in "abc":
        (tmp_path / f"{name}.csv").write_text(csv_text(plant(1000)))
    config, port = tmp_path / "daemon.toml", free_port()

    def configure(extra="", **files):
        sources = {"kept": f"tcp-listen://127.0.0.1:{port}"} | files
        tables = [f'[streams.{name}]\nsource = "{source}"' for name, source in sources.items()]
        config.write_text("\n".join(['method = "none"', *tables, extra]))

    def reload(extra="", **files):
        configure(extra, **files)
        daemon.process.send_signal(signal.SIGHUP)

    configure(a="a.csv", b="b.csv", bad="absent.csv")
    with Daemon(
        tmp_path, "--config", config, "--log-format", "json", "--state", tmp_path / "s"
    ) as daemon:
        daemon.wait_for("samples_total", 2000)
        daemon.wait_for("source_up", 1, stream="kept")
        with socket.create_connection(("127.0.0.1", port)) as peer:
            peer.sendall(lines(plant(300)))
            assert daemon.get("/healthz")[0] == 200
            status, body = daemon.get("/readyz")
            assert (status, "absent.csv" in body) == (503, True)

            second = streamgc(
                "run", tmp_path / "a.csv", "--state", tmp_path / "s", "--listen", "off"
            )
            assert (second.code, "in use" in second.err) == (2, True)

            reload("order = [")
            wait_until(lambda: "not reloaded" in daemon.log, "the refusal")
            assert daemon.metric("samples_total", stream="b") == 1000

            reload("order = 2", c="c.csv", a="a.csv")
            daemon.wait_for("samples_total", 1000, stream="c")
            peer.sendall(lines(plant(300)))
            daemon.wait_for("samples_total", 600, stream="kept")
        daemon.wait_for("samples_total", 1000, stream="a")
        assert daemon.metric("samples_total", stream="b") is None
        assert daemon.get("/readyz")[0] == 200
        summaries = {
            event["stream"]: event for event in daemon.stop() if event["type"] == "summary"
        }
    assert (summaries["a"]["order"], summaries["kept"]["gaps"]) == (2, 0)
    assert any("order was 5, now 2" in line["message"] for line in strict_json(daemon.log))


def test_a_peer_that_drops_stalls_or_sends_garbage_loses_nothing_uncounted(tmp_path):
    values = plant(3000)
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(120)
        source = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        with Daemon(
            tmp_path, source, "--counter", "n", "--method", "none", "--stale-after", 1
        ) as daemon:
            with server.accept()[0] as peer:  # Drops in the middle of sample 1000.
                peer.sendall(lines(values[:1001], counter=0)[:-9])
            with server.accept()[0] as peer:  # Repeats ten samples, then loses 50 to garbage.
                peer.sendall(lines(values[990:2000], counter=990))
                peer.sendall(random.Random(0).randbytes(5000) + b"\n")
                daemon.wait_for("samples_total", 2000)
                daemon.wait_for("feed_silent", 1)
                peer.sendall(lines(values[2050:], counter=2050))
                daemon.wait_for("samples_total", 2950)
                summary = daemon.stop()[-1]
    assert summary["dropped_samples"] == {"duplicate": 10, "lost": 50}
    assert (summary["channels"], causal(summary)) == (list(CHANNELS), {LINK})


def test_a_flood_is_shed_in_bounded_memory_while_metrics_and_other_streams_carry_on(tmp_path):
    (tmp_path / "calm.csv").write_text(csv_text(plant(100)))
    port, config = free_port(), tmp_path / "daemon.toml"
    # A refit of the flood's map would for a moment hold as much as the samples that are shed.
    config.write_text(
        f'method = "none"\n[streams.calm]\nsource = "calm.csv"\n'
        f'[streams.flood]\nsource = "udp://127.0.0.1:{port}"\nhop = 1\norder = 10\nqueue = 200'
        "\nmap = false"
    )
    values = plant(32 * 20).reshape(-1, 20).round(3).tolist()
    message = json.dumps({f"c{number}": row for number, row in enumerate(values)}).encode()
    done = threading.Event()

    def flood():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for _ in range(100_000):
                sender.sendto(message, ("127.0.0.1", port))
                if done.wait(0.002):
                    return

    with Daemon(tmp_path, "--config", config, "--max-pair-series", 10) as daemon:
        daemon.wait_for("source_up", 2)
        daemon.wait_for("samples_total", 100, stream="calm")
        (sender := threading.Thread(target=flood)).start()
        try:
            daemon.wait_for("samples_total", lambda count: count > 200, stream="flood")
            before = psutil.Process(daemon.process.pid).memory_info().rss
            dropped = daemon.metric("dropped_samples_total")
            daemon.wait_for(
                "dropped_samples_total", lambda n: n > dropped + 30_000, reason="overload"
            )
            append(tmp_path / "calm.csv", csv_text(plant(900), header=None))
            daemon.wait_for("samples_total", 1000, stream="calm")
            assert daemon.metric("queue_depth", stream="flood") <= 200
            # The samples that were shed would have taken 23 MB.
            assert psutil.Process(daemon.process.pid).memory_info().rss - before < 12e6
        finally:
            done.set()
            sender.join()
