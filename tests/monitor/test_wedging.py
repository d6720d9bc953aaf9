"""Readers that stall or leave, signals at bad moments, and configs that cannot work."""

import asyncio
import fcntl
import os
import signal
import threading
import time
from functools import partial
from pathlib import Path

import pytest

from streamgc.cli.reloading import Reloader
from streamgc.config.loading import load_config
from streamgc.monitor import stream
from streamgc.monitor.daemon import Daemon as Streams
from streamgc.monitor.outlet import Outlet
from streamgc.monitor.silence import SilenceWatch
from streamgc.monitor.sinks import EventFile
from streamgc.monitor.stream import LiveStream
from streamgc.results.events import SummaryEvent
from streamgc.results.exporter import Exporter
from streamgc.results.snapshot import Snapshot
from tests.support.commands import Daemon, streamgc
from tests.support.feeds import until
from tests.support.plant import csv_text, lines, plant
from tests.support.programs import free_port, wait_until


@pytest.fixture
def file(tmp_path):
    (path := tmp_path / "plant.csv").write_text(csv_text(plant(1000)))
    return path


def holds_sighup(process):
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("SigBlk:")[2].split()[0], 16) == 1 << (signal.SIGHUP - 1)


def test_an_early_sighup_and_an_unread_terminal_stop_nothing_and_a_closed_one_saves(file, tmp_path):
    reading, writing = os.pipe()
    os.write(writing, bytes(fcntl.fcntl(writing, fcntl.F_SETPIPE_SZ, 4096)))
    arguments = [file, "--state", tmp_path, "--method", "none"]
    with Daemon(tmp_path, *arguments, stdout=writing, as_json=False) as daemon:
        os.close(writing)
        wait_until(lambda: holds_sighup(daemon.process), "the start")
        daemon.process.send_signal(signal.SIGHUP)
        daemon.wait_for("decision", 1, source="valve", target="flow")
        assert not (tmp_path / "plant.checkpoint").exists()
        os.close(reading)
        assert daemon.process.wait(60) == 1
    assert (tmp_path / "plant.checkpoint").exists()
    assert "SIGHUP" in daemon.log
    assert "Traceback" not in daemon.log


def test_a_pipe_for_events_never_holds_the_stream_up_or_cuts_a_line(tmp_path):
    os.mkfifo(path := tmp_path / "events")
    events = EventFile(path)
    with pytest.raises(OSError, match="No such device"):
        events.write([b"unread"])
    with os.fdopen(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb", 0) as reader:
        events.write([b"a" * 100_000])
        text = reader.read()
        events.write([b"b"])
        assert text + reader.read() == b"a" * 100_000 + b"\nb\n"


class Seen(Exporter):
    def __init__(self):
        self.snapshots, self.events = {}, []

    def publish(self, snapshot, events):
        self.snapshots[snapshot.stream] = snapshot
        self.events += events

    def samples(self, name="lab"):
        return self.snapshots[name].samples if name in self.snapshots else 0


def config_of(tmp_path, text):
    (tmp_path / "daemon.toml").write_text(text)
    return load_config(tmp_path / "daemon.toml")


@pytest.mark.parametrize("stuck", ["warm_up", "Worker._feed_one", "fit_window"])
@pytest.mark.parametrize("kept", [True, False])
async def test_a_hurried_stream_waits_for_neither_compiler_nor_fit(
    tmp_path, monkeypatch, stuck, kept
):
    entered, done, port, seen = threading.Event(), threading.Event(), free_port(), Seen()
    text = f'source = "tcp-listen://127.0.0.1:{port}"\nevents = "events.jsonl"'
    [settings] = config_of(tmp_path, text).streams.values()
    state = tmp_path if kept else None
    live = LiveStream("lab", settings, seen, state=state)

    def stall(*_, **__):
        entered.set()
        done.wait()
        return []

    def taken():
        return live._inbox.samples + live._outlet.unshown + seen.samples()

    with monkeypatch.context() as patch:
        where = "scheduler" if stuck == "fit_window" else "stream"
        patch.setattr(f"streamgc.monitor.{where}.{stuck}", stall)
        patch.setattr(stream, "LAST_LOOK_SECONDS", 60 if stuck == "fit_window" else 0)
        task = asyncio.create_task(live.run())
        await until(lambda: seen.snapshots and all(seen.snapshots["lab"].health.sources.values()))
        _, writer = await asyncio.open_connection("127.0.0.1", port)
        writer.write(lines(plant(600)))
        writer.close()
        await writer.wait_closed()
        await until(lambda: entered.is_set() and taken() == 600)
        live.hurry(0)
        await task
        done.set()
    assert isinstance(summary := seen.events[-1], SummaryEvent)
    assert (tmp_path / "events.jsonl").read_text().count('"type":"summary"') == 1
    if not kept:
        assert summary.snapshot.samples + summary.snapshot.health.dropped.get("shutdown", 0) == 600
        return
    await asyncio.to_thread(live._thread.shutdown)
    live = LiveStream("lab", settings, seen := Seen(), state=state)
    task = asyncio.create_task(live.run())
    await until(lambda: seen.samples() == 600)
    live.stop()
    await task


async def test_a_feed_whose_samples_wait_for_the_compiler_is_not_silent(
    file, tmp_path, monkeypatch
):
    monkeypatch.setattr(stream, "warm_up", lambda *_: threading.Event().wait(0.6))
    text = 'source = "plant.csv"\nmethod = "none"\nmap = false\nstale_after = 0.05'
    [settings], seen, waiting = config_of(tmp_path, text).streams.values(), Seen(), []
    seen.publish = lambda snapshot, _: waiting.append(snapshot.health)
    task = asyncio.create_task((live := LiveStream("lab", settings, seen)).run())
    await until(lambda: live._samples == 1000)
    live.stop()
    await task
    assert not any(health.silent for health in waiting if health.queue_depth)


def test_a_slow_snapshot_is_no_silence(monkeypatch):
    clock = [1.0]
    monkeypatch.setattr(time, "monotonic", lambda: clock[0])
    outlet = Outlet("lab", Seen(), SilenceWatch(30), lambda _: None)

    def slow():
        clock[0] += 60
        return Snapshot.blank("lab")

    assert [outlet.take_snapshot(slow).health.silent for _ in range(2)] == [False, True]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("window = 8", "too short"),
        ('window = "1s"\nrate = 8', "too short"),
        ("memory = 1", "memory"),
        ('method = "lasso:penalty=abc"', "penalty must be"),
        ('filter = "notch:50"\nrate = 10', "half the sample rate"),
        ('bands = "gamma"\nrate = 10', "holds nothing"),
        ('channels = "n"\ncounter = "n"', "only the counter"),
        ('state = "plant.csv/state"', "not a folder"),
        ('record = "plant.csv/recordings"', "not a folder"),
        ('events = "."', "is a folder"),
        ('token_file = "absent"', "Cannot read the token"),
        ('cluster = "tcp://127.0.0.1:1"', "need state"),
        ('streams.b.source = "absent.csv"', "Cannot follow"),
        ('streams.b.source = "simulated://nothing"', "nothing"),
        ('streams.b = {source = "mqtts://localhost/a", ca_file = "absent"}', "--ca-file"),
        ('streams.b.source = ["udp://localhost:7", "udp://127.0.0.1:7"]', "UDP port"),
        (
            'client_id = "x"\nstreams.a.source = "mqtt://localhost/a"\n'
            'streams.b.source = "mqtt://127.0.0.1:1883/b"',
            "streams.a.source uses the client id 'x'",
        ),
    ],
)
def test_check_refuses_what_would_not_start(file, line, message):
    (config := file.with_name("daemon.toml")).write_text(f'source = "plant.csv"\n{line}')
    result = streamgc("check", config)
    assert (result.code, message in result.err) == (2, True), result.err


@pytest.mark.parametrize(
    ("change", "answer"),
    [
        ('method = "mbts"\nwindow = 8', "not reloaded"),
        ('method = "full"\nwindow = 20', "needs 22 for 3 channels"),
        ('window = "5s"', "does not show"),
        ('order = 2\nsource = "tcp-listen://127.0.0.1:{busy}"', "goes back to its old settings"),
        ('name = "new"\nsource = "tcp-listen://127.0.0.1:{busy}"', "the old config is back"),
    ],
)
async def test_a_failed_reload_changes_nothing(file, tmp_path, caplog, change, answer):
    def configure(text):
        given = dict(line.split(" = ") for line in text.splitlines())
        keys = {"name": '"lab"', "source": '"plant.csv"', "method": '"none"'} | given
        return config_of(tmp_path, "\n".join(map(" = ".join, keys.items())))

    config, seen = configure(""), Seen()
    daemon = Streams(config.streams, seen, partial(LiveStream, state=tmp_path))
    running = asyncio.create_task(daemon.run())
    await until(lambda: seen.samples() == 1000)
    async with await asyncio.start_server(lambda *_: None, "127.0.0.1") as server:
        text = change.format(busy=server.sockets[0].getsockname()[1])
        reloader = Reloader(daemon, config.daemon, partial(configure, text))
        reloader.ask()
        await until(lambda: answer in caplog.text and daemon.healthy == config.streams)
    with file.open("a") as end:
        end.write(csv_text(plant(10), header=None))
    await until(lambda: seen.samples() == 1010)
    reloader.close()
    daemon.stop()
    await running
    assert not list(tmp_path.glob("*.aside-*"))
