"""Mutes and accepted incidents, through restarts, other options and a replay."""

import time

import pytest

from streamgc.config.options import StreamSettings
from streamgc.ingest.block import Block
from streamgc.ingest.tally import Tally
from streamgc.monitor.worker import Worker
from streamgc.pipeline.pipeline import Pipeline
from streamgc.results.controls import Control, ControlRequest, Mute
from streamgc.results.events import IncidentEvent
from streamgc.results.snapshot import Health
from streamgc.storage.frames import pack
from tests.support.answering import Feed, call, checked
from tests.support.commands import Daemon, streamgc
from tests.support.listener import Listener
from tests.support.plant import CHANNELS, plant


def block(rows, seed, raised=0, channels=CHANNELS, **fields):
    values = plant(rows, seed)
    values[:, 2] += raised
    return Block(channels, values[:, : len(channels)], **fields)


def told(events):
    found = [event.to_dict() for event in events if isinstance(event, IncidentEvent)]
    return [(e["number"], e["state"], e.get("outcome"), e["sample"]) for e in found]


def test_a_control_acts_at_its_sample_however_far_behind_the_watch_is():
    settings = StreamSettings(method="none")
    steps = [
        Control(count=6),
        block(1500, 0),
        block(60, 1, 25),
        Control(accept=7),
        block(400, 2, 25),
    ]
    steps += [Control((Mute("n*", 0, 1),)), block(100, 3, -50)]
    inline, lagging = Pipeline("lab", settings), Pipeline("lab", settings)
    lagging.watches_inline, events = False, []
    for step in steps:
        events += inline.control(step) if isinstance(step, Control) else inline.feed(step)
        lagging.control(step) if isinstance(step, Control) else lagging.feed(step)
    assert lagging.snapshot().health.backlog == 2060
    resumed = Pipeline("lab", settings)
    resumed.set_state(lagging.get_state())
    resumed.watch.work()
    assert told(resumed.watch.take()) == told(events)
    assert {number for number, *_ in told(events)} == {7}
    assert told(events)[-1] == (7, "closed", "accepted", 1559)
    assert pack(resumed.get_state()["watch"]) == pack(inline.get_state()["watch"])


def test_a_mute_covers_a_channel_that_joins_and_ends_by_the_time_of_arrival():
    worker = Worker("lab", StreamSettings(method="none"), state=None, tally=Tally(), on_fit=bool)
    now = time.time()

    def opened(*args, received, **more):
        events = worker.handle([(0, block(*args, received=received, **more))])
        return [step for step in told(events + worker.wait_for_fits(600)) if step[1] == "opened"]

    worker.control(ControlRequest(mute=(Mute("noise", now - 100, now - 10),)))
    assert not opened(200, 0, channels=CHANNELS[:2], received=now - 90)
    assert not opened(100, 1, 25, received=now - 80)
    assert (
        list(worker.snapshot(Health()).mutes)
        and "muted" in worker.snapshot(Health()).unwatched["noise"]
    )
    assert not opened(1500, 2, received=now - 5)
    assert not worker.snapshot(Health()).mutes
    assert opened(100, 3, 25, received=now)
    worker.close()


@pytest.mark.parametrize("damage", [b"", b"\xff\xfe{", b'{"mutes": 3}'])
def test_a_damaged_file_of_controls_stops_nothing(tmp_path, caplog, damage):
    (tmp_path / "lab.controls").write_bytes(damage)
    Worker("lab", StreamSettings(), state=tmp_path, tally=Tally(), on_fit=bool).close()
    assert "no mute holds" in caplog.text


def test_answers_outlast_a_kill_and_other_options_and_a_recording_replays_them(tmp_path):
    feed = Feed(tmp_path)
    with Listener() as listener:
        options = [feed.path, "--method", "none", "--state", tmp_path / "state"]
        options += ["--notify", listener.url]
        recorded = [*options, "--record", tmp_path / "rec"]
        feed.add(1500)
        with Daemon(tmp_path, *recorded) as daemon:
            origin = f"http://127.0.0.1:{daemon.port}/"
            checked(daemon, feed.add(60, "noise"))
            assert call(origin, "POST", "mutes", {"channels": "flow", "seconds": 3600})[0] == 200
            status, answer = call(origin, "POST", "incidents/1/accept")
            assert (status, answer["outcome"]) == (200, "accepted")
            listener.titles(2)
            checked(daemon, feed.add(100, "noise", "flow"))
        with Daemon(tmp_path, *recorded, port=daemon.port) as daemon:
            checked(daemon, feed.add(100, "noise", "flow"))
            (kept,) = call(origin, "GET", "incidents")[1]["incidents"]
            assert (kept["number"], kept["outcome"], kept["closed"]) == (1, "accepted", 1559)
            daemon.stop()
        assert listener.titles(2) == ["lab: incident 1", "lab: incident 1 is over"]

        replayed = [
            e for e in streamgc("replay", tmp_path / "rec", "--json").events if "number" in e
        ]
        assert {e["number"] for e in replayed} == {1}
        assert (replayed[-1]["sample"], replayed[-1]["outcome"]) == (1559, "accepted")
        otherwise = streamgc("replay", tmp_path / "rec", "--json", "--order", 2).events
        assert {s["channel"] for e in otherwise for s in e.get("suspects", ())} == {"noise"}

        with Daemon(tmp_path, *options, "--order", 2, port=daemon.port) as daemon:
            checked(daemon, feed.samples)
            assert "starts afresh" in daemon.log and "s3cret" not in daemon.log
            assert call(origin, "GET", "mutes")[1]["muted"] == ["flow"]
            history = call(origin, "GET", "incidents")[1]["incidents"]
            assert [(e["number"], e["outcome"]) for e in history] == [(1, "accepted"), (2, None)]
            assert call(origin, "GET", "incident?number=1")[1]["suspects"][0]["trace"]["measured"]
            assert "s3cret" not in daemon.get("/metrics")[1] + daemon.get("/api/state")[1]
            daemon.stop()
