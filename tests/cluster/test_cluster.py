import contextlib
import re
import socket
import subprocess
import sys

import pytest

from streamgc.cluster import connection
from streamgc.storage.frames import read_frame
from tests.support.answering import call
from tests.support.commands import Daemon, streamgc, strict_json
from tests.support.dask_cluster import Cluster
from tests.support.plant import csv_text, lines, plant
from tests.support.programs import free_port, is_listening, wait_until

pytestmark = pytest.mark.isolated

HEAVY = ["--method", "surrogate:surrogates=119", "--order", 2, "--seed", 7, "--json"]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("dask")) as cluster:
        yield cluster


@pytest.fixture
def cluster(running):
    running.add_workers(2 - len(running.workers))
    return running


def written(path, samples, seed=0):
    path.write_text(csv_text(plant(samples, seed)))
    return path


def command(*arguments, **popen):
    return subprocess.Popen([sys.executable, "-m", "streamgc", *map(str, arguments)], **popen)


def test_the_pairs_of_a_heavy_fit_give_the_same_on_a_cluster(cluster, tmp_path):
    arguments = ["analyze", written(tmp_path / "a.csv", 200), *HEAVY]
    local = streamgc(*arguments).events
    assert local[0]["links"]
    assert streamgc(*arguments, "--cluster", cluster.address).events == local


def test_a_replay_gives_the_same_on_a_cluster_even_if_a_worker_dies(cluster, tmp_path):
    arguments = [
        "replay",
        written(tmp_path / "a.csv", 2000),
        "--window",
        200,
        "--step",
        200,
        *HEAVY,
    ]
    local = streamgc(*arguments).events
    with command(
        *arguments, "--cluster", cluster.address, stdout=subprocess.PIPE, text=True
    ) as replay:
        printed = [replay.stdout.readline()]
        while '"window"' not in printed[-1]:
            printed.append(replay.stdout.readline())
            assert printed[-1]
        cluster.kill(next(iter(cluster.workers)))
        assert replay.poll() is None
        printed += replay.stdout.readlines()
    assert (replay.returncode, strict_json("".join(printed))) == (0, local)


def test_a_worker_that_dies_loses_no_file(cluster, tmp_path):
    files = [written(tmp_path / f"{n}.csv", 10_000, n) for n in range(6)]
    results = tmp_path / "results"
    options = ["--output", results, "--cluster", cluster.address, "--step", 50, "--no-map"]
    with command("replay", *files, *options) as replay:
        wait_until(lambda: len(list(results.glob("*.events.jsonl"))) >= 2, "work under way")
        cluster.kill(next(iter(cluster.workers)))
        assert len(list(results.glob("*.result.json"))) < 6
    assert replay.returncode == 0
    for file in files:
        events = strict_json((results / f"{file.name}.events.jsonl").read_text())
        assert sum(event["type"] == "window" for event in events) == 191
        assert events[-1]["samples"] == 10_000


def test_live_streams_are_spread_and_resume_when_their_worker_dies(cluster, tmp_path):
    values, config = plant(3000), tmp_path / "daemon.toml"
    files = [tmp_path / f"{name}.csv" for name in "ab"]
    for file in files:
        file.write_text(csv_text(values[:1500]))
    ports = {name: free_port() for name in "cd"}
    config.write_text(
        'state = "state"\ncheckpoint_every = 0.1\nmethod = "none"\n'
        + "".join(f'[streams.{file.stem}]\nsource = "{file.name}"\n' for file in files)
        + "".join(
            f'[streams.{n}]\nsource = "tcp-listen://127.0.0.1:{p}"\ncounter = "n"\n'
            for n, p in ports.items()
        )
    )

    def send(start, stop):
        daemon.wait_for("source_up", 4)
        for port in ports.values():
            wait_until(lambda port=port: is_listening(port), "the stream's socket")
            with socket.create_connection(("127.0.0.1", port)) as peer:
                peer.sendall(lines(values[start:stop], counter=start))

    with Daemon(tmp_path, "--config", config, "--cluster", cluster.address) as daemon:
        send(0, 1500)
        daemon.wait_for("samples_total", 6000)
        wait_until(
            lambda: all(saved(tmp_path / "state", name) == 1500 for name in "abcd"), "checkpoints"
        )
        homes = dict(re.findall(r"(\w): running on (\S+)", daemon.log))
        assert sorted(homes.values()) == sorted([*cluster.workers] * 2)
        origin, mute = f"http://127.0.0.1:{daemon.port}/", {"channels": "noise", "seconds": 3600}
        assert call(origin, "POST", "mutes?stream=c", mute)[0] in (200, 202)
        wait_until(lambda: call(origin, "GET", "mutes?stream=c")[1]["muted"], "the mute")
        cluster.kill(homes["c"])
        for file in files:
            with file.open("a") as end:
                end.write(csv_text(values[1500:], header=None))
        send(1600, 3000)
        daemon.wait_for("samples_total", 2 * 3000 + 2 * 2900)
        assert daemon.metric("decision", source="valve", target="flow") == 4
        summaries = {
            event["stream"]: event for event in daemon.stop() if event["type"] == "summary"
        }
    for file in files:
        assert (
            summaries[file.stem]
            == streamgc("replay", file, "--method", "none", "--json").events[-1]
        )
    assert (summaries["c"]["gaps"], summaries["c"]["dropped_samples"]) == (1, {"lost": 100})


def saved(folder, stream):
    """The sample count in a stream's checkpoint."""
    with (
        contextlib.suppress(FileNotFoundError),
        (folder / f"{stream}.checkpoint").open("rb") as file,
    ):
        file.readline()
        read_frame(file)
        return read_frame(file)["pipeline"]["engine"]["samples"]


def test_a_worker_with_another_version_is_named(cluster, tmp_path):
    (folder := tmp_path / "streamgc-0.0.1.dist-info").mkdir()
    (folder / "METADATA").write_text("Metadata-Version: 2.1\nName: streamgc\nVersion: 0.0.1\n")
    [old] = cluster.add_workers(1, PYTHONPATH=str(tmp_path))
    result = streamgc("replay", written(tmp_path / "a.csv", 600), "--cluster", cluster.address)
    cluster.kill(old)
    assert (result.code, f"{old} has streamgc 0.0.1" in result.err) == (2, True)


def test_an_unreachable_scheduler_gets_a_message(tmp_path, monkeypatch):
    monkeypatch.setattr(connection, "CONNECT_SECONDS", 0.5)
    address, file = f"tcp://127.0.0.1:{free_port()}", written(tmp_path / "a.csv", 600)
    for arguments in (["replay", file], ["run", file, "--state", tmp_path / "state"]):
        result = streamgc(*arguments, "--cluster", address)
        assert (result.code, f"Cannot reach a Dask scheduler at {address}" in result.err) == (
            2,
            True,
        )
