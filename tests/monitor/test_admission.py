"""A stream takes in the channels that fit its memory, and says when it drops every sample."""

import resource

import numpy as np
import pytest

from streamgc.config.options import StreamSettings
from streamgc.export.http import _obstacles
from streamgc.ingest.block import Block
from streamgc.ingest.tally import Tally
from streamgc.monitor import admission, store
from streamgc.monitor.memory import free_memory, memory_limit
from streamgc.monitor.worker import Worker
from streamgc.pipeline.inference import Inference
from streamgc.results.snapshot import Health
from tests.support.plant import CHANNELS, plant

GB = 2**30
WIDE = Block((*CHANNELS, *(f"reg{k}" for k in range(1021))), np.ones((1, 1024)))
ROWS = Block(CHANNELS, plant(100))


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/a/b", {"a/b/memory.max": "max"}, (8, 6)),
        ("0::/a/b", {"a/memory.max": 2 * GB, "a/memory.stat": f"anon {GB}\nfile {GB}"}, (2, 1)),
        ("0::/", {"memory.high": 3 * GB}, (3, 3)),
        ("4:memory:/docker/id\n1:cpu:/", {"memory/memory.limit_in_bytes": GB}, (1, 1)),
    ],
)
def test_the_tightest_of_the_machine_and_the_control_groups_counts(
    tmp_path, groups, files, expected
):
    machine = f"MemTotal: {8 * 2**20} kB\nMemAvailable: {6 * 2**20} kB"
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/meminfo": machine, "proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert (memory_limit(tmp_path) / GB, free_memory(tmp_path) / GB) == expected


@pytest.mark.parametrize("kind", [resource.RLIMIT_DATA, resource.RLIMIT_AS])
def test_an_rlimit_counts(monkeypatch, kind):
    limits = {kind: (GB, GB)}
    monkeypatch.setattr(resource, "getrlimit", lambda k: limits.get(k, (resource.RLIM_INFINITY,)))
    assert free_memory() < memory_limit() == GB


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Starts streams that share 100 MB."""
    monkeypatch.setattr(admission, "budget", lambda: 100e6)
    settings = StreamSettings(source="udp://127.0.0.1:9", map=False, method="none")
    workers = []

    def start(name="lab"):
        tally = Tally(quiet=True)
        workers.append(Worker(name, settings, state=tmp_path, tally=tally, on_fit=lambda: None))
        return workers[-1], tally

    yield start
    for worker in workers:
        worker.close()


def fed(worker, *blocks):
    for block in blocks:
        worker.handle([(0, block)])
    return worker.snapshot(Health(sources={"plc": True}))


def test_streams_share_the_memory_and_count_what_does_not_fit(start):
    (first, tally), (second, _) = start(), start("other")
    snapshot = fed(first, ROWS, WIDE, ROWS)
    assert (snapshot.samples, tally.dropped) == (201, {"too_many_channels": 1})
    assert 50 < len(snapshot.channels) < 150
    assert snapshot.channels == WIDE.channels[: len(snapshot.channels)]
    assert len(fed(second, WIDE).channels) == admission.GRANTED_CHANNELS
    first.close()
    assert len(fed(second, WIDE).channels) > 50


def test_a_checkpoint_whose_clock_took_in_too_many_recovers(start, monkeypatch):
    def fail(*_):
        raise MemoryError

    with monkeypatch.context() as patch:
        patch.setattr(admission, "budget", lambda: np.inf)
        patch.setattr(Inference, "widen", fail)
        fed(worker := start()[0], ROWS, WIDE, ROWS)
        worker.save()
        worker.close()
    snapshot = fed(start()[0], ROWS)
    assert (snapshot.samples, len(snapshot.channels) < 150) == (301, True)


def test_a_checkpoint_too_large_to_load_is_set_aside(start, monkeypatch, caplog):
    fed(worker := start()[0], ROWS)
    worker.save()
    monkeypatch.setattr(store, "memory_limit", lambda: worker.store.checkpoint.size)
    assert fed(start()[0], ROWS).samples == 100
    assert "too large for the memory" in caplog.text


def test_a_stream_that_drops_every_sample_is_not_ready(start, monkeypatch):
    worker, _ = start()
    assert _obstacles(fed(worker, ROWS, WIDE)) == []
    unfit = Block(("late", "later"), np.ones((40, 2)))
    assert _obstacles(fed(worker, unfit)) == []
    assert _obstacles(fed(worker, unfit)) == ["lab drops every sample, as too_many_channels"]
    assert _obstacles(fed(worker, ROWS)) == []
    with monkeypatch.context() as patch:
        patch.setattr(Inference, "feed", lambda *_: 1 / 0)
        assert _obstacles(fed(worker, ROWS.rows(0, 1))) == [
            "lab drops every sample, as internal_error"
        ]
    assert _obstacles(fed(worker, ROWS)) == []
