"""How much a stream writes, and what outlasts a kill or a power cut between rare checkpoints."""

import errno
import os
import shutil
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pytest

from streamgc import InputError, Monitor
from streamgc.ingest.block import Block
from streamgc.ingest.tally import Tally
from streamgc.monitor import safekeeping, stream
from streamgc.monitor.checkpointing import Unsaved
from streamgc.monitor.inbox import Inbox
from streamgc.monitor.sinks import WriteErrors
from streamgc.storage.journal import Journal
from streamgc.storage.recording import Tape
from streamgc.units import DAY
from streamgc_adapters.transports.mqtt_deliveries import Deliveries
from tests.support import feeds
from tests.support.broker import Broker
from tests.support.monitors import connected, send, until
from tests.support.plant import csv_text, lines, messages, plant
from tests.support.programs import free_port

CHECKPOINT_BYTES = 60e6
"""Of 140 channels with gaps, once the map's window is full."""


def is_due(seconds, *, rate, channels, load):
    samples = round(rate * seconds)
    unsaved = Unsaved(samples, samples * channels, load * seconds)
    return unsaved.is_worth_saving(seconds, checkpoint_bytes=CHECKPOINT_BYTES, queue=65_536)


@pytest.mark.parametrize("width", [1, 4, 140])
def test_140_channels_at_1_hz_take_under_2_gb_a_day_however_they_are_sent(tmp_path, width):
    journal, deliveries = Journal(tmp_path, "site", {}), Deliveries()
    journal.recover(None)
    chance, seconds, each_second = np.random.default_rng(0), 20, 140 // width
    for n in range(seconds * each_second):
        names = tuple(f"building 7/room {n % each_second}/sensor {k}" for k in range(width))
        values, now = chance.normal(20, 1, (1, width)), 1.8e9 + n / each_second
        block = Block(names, values, np.array([now]), sparse=width < 140, received=now + 0.013)
        deliveries.note(n + 1, int(chance.integers(2**32)))
        session = {"session": "the client id 'site' at broker.example:1883", "held": [0, []]}
        receipt = deliveries.receipt() | session | {"gap": False, "usual_samples": 1}
        journal.write([(0, block)], {"receipts": [(0, receipt)], "gaps": []})
    journal.close()
    summaries = 6 * 2**16 * journal.weight / safekeeping.FILE_WEIGHT  # Each has all packet ids.
    feed = {"rate": each_second, "channels": width + 64, "load": 0.03}
    interval = next(s for s in range(30, 10**5, 30) if is_due(s, **feed))
    assert DAY * ((journal.size + summaries) / seconds + CHECKPOINT_BYTES / interval) < 2e9


def test_a_stream_too_busy_to_catch_up_on_a_long_journal_is_checkpointed_often():
    assert [is_due(s, rate=1000, channels=256, load=0.6) for s in (29, 30)] == [False, True]


@pytest.fixture
def synced(monkeypatch):
    """The bytes of each file that a power cut would leave, by its name."""
    kept, fsync = {}, os.fsync

    def noting(descriptor):
        if (path := Path(f"/proc/self/fd/{descriptor}").resolve()).is_file():
            kept[path.name] = path.read_bytes()
        fsync(descriptor)

    monkeypatch.setattr(os, "fsync", noting)
    monkeypatch.setattr(stream, "SAFE_SECONDS", 0.05)
    return kept


@pytest.mark.parametrize("kind", ["file", "tcp"])
async def test_a_power_cut_loses_and_repeats_nothing_that_was_synced(
    tmp_path, monkeypatch, synced, kind
):
    monkeypatch.setattr(safekeeping, "FILE_WEIGHT", 100)
    values, port, file, left = plant(900), free_port(), tmp_path / "plant.csv", tmp_path / "left"
    source = file if kind == "file" else f"tcp-listen://127.0.0.1:{port}"
    options = {"name": "lab", "window": 200, "record": tmp_path / "recorded"}
    file.write_text(csv_text(values[:0]))

    async def give(monitor, start, stop):
        if kind == "tcp":
            await send(monitor, port, lines(values[start:stop]))
        else:
            with file.open("a") as end:
                end.write(csv_text(values[start:stop], header=None))
        await until(monitor, lambda snapshot: snapshot.samples == stop)

    def announced():
        shutil.rmtree(left, ignore_errors=True)
        left.mkdir()
        for name, data in list(synced.items()):
            (left / name).write_bytes(data)
        notes = Journal(left, "lab", {}).recover(None).notes
        return safekeeping.announced_in(notes) == 900

    monkeypatch.setattr("streamgc.storage.journal.changed_settings", lambda *_: [])
    async with Monitor(source, state=tmp_path / "state", **options) as monitor:
        for start in (0, 300, 600):
            await give(monitor, start, start + 300)
        await feeds.until(announced, 20)
        whole = monitor.snapshot
    assert {path.suffix for path in left.iterdir()} == {".journal"}
    file.write_text(csv_text(values[:0]))  # As on a RAM disk.
    async with Monitor(source, state=left, **options) as monitor:
        await until(monitor, lambda snapshot: snapshot.samples == 900 and snapshot.map)
        resumed = monitor.snapshot
    assert (resumed.statistic == whole.statistic).all()
    assert {event.to_dict()["type"] async for event in monitor} == {"summary"}
    assert sum(len(b) for _, b in Tape(list(options["record"].iterdir())).blocks()) == 900


async def test_a_given_interval_writes_checkpoints_and_no_journal_of_a_file(tmp_path):
    (file := tmp_path / "plant.csv").write_text(csv_text(plant(100)))
    async with Monitor(file, state=tmp_path, checkpoint_every=0.01, method="none"):
        await feeds.until((tmp_path / "plant.checkpoint").exists, 60)
        assert not list(tmp_path.glob("*.journal"))


@pytest.mark.parametrize("checkpointed", [0, 200])
@pytest.mark.parametrize("mistake", ["window", "record"])
async def test_failed_starts_after_a_kill_lose_no_sample_uncounted(tmp_path, checkpointed, mistake):
    state, left, sent = tmp_path / "state", tmp_path / "left", messages(plant(700))
    (tmp_path / "file").touch()
    with Broker() as broker:
        options = {"client_id": "lab", "method": "full", "map": False}
        for start, stop in [(0, checkpointed), (checkpointed, 500)][not checkpointed :]:
            async with Monitor(broker.url("lab"), state=state, **options) as monitor:
                await connected(monitor)
                broker.publish("lab", sent[start:stop])
                await until(monitor, lambda snapshot, stop=stop: snapshot.samples == stop)
                shutil.rmtree(left, ignore_errors=True)
                shutil.copytree(state, left)
        wrong = {"window": 20} | ({"record": tmp_path / "file"} if mistake == "record" else {})
        for start in (500, 510):
            broker.publish("lab", sent[start : start + 10])
            with pytest.raises(InputError, match=r"too short|Cannot record"):
                async with Monitor(broker.url("lab"), state=left, **options | wrong) as monitor:
                    _ = [event async for event in monitor]
        broker.publish("lab", sent[520:])
        taken = 20 if mistake == "window" else 0
        async with Monitor(broker.url("lab"), state=left, **options) as monitor:
            await feeds.until(lambda: monitor.snapshot.samples == 700 - taken, 20)
    assert monitor.snapshot.health.dropped == ({"unsaved": taken} if taken else {})
    assert sorted(path.suffix for path in left.iterdir()) == [".checkpoint", ".lock"]


async def test_receipts_that_a_full_disk_kept_out_are_made_up_for(tmp_path, monkeypatch):
    journal, source, tally = (
        Journal(tmp_path, "lab", {}),
        feeds.source_of("udp://127.0.0.1:9"),
        Tally(),
    )
    journal.recover(None)
    source.whole_receipt = lambda: "all three"
    errors = WriteErrors("lab", [])
    keeper = safekeeping.Safekeeper(journal, [source], Inbox(10, tally), tally, errors)
    source.make_safe("first")
    with monkeypatch.context() as patch:
        patch.setattr(os, "pwrite", Mock(side_effect=OSError(errno.ENOSPC, "full")))
        source.make_safe("second")
    source.make_safe("third")
    journal.close()
    notes = Journal(tmp_path, "lab", {}).recover(None).notes
    assert [note["receipts"][0][1] for note in notes] == ["first", "third", "all three"]
    assert keeper.wants_checkpoint
