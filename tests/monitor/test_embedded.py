"""One stream in this process, through `streamgc.Monitor`."""

import asyncio
import json

import numpy as np
import pytest

from streamgc import InputError, Monitor, State
from streamgc.results.events import DecisionEvent, json_lines
from streamgc.storage import recorder
from streamgc.storage.checkpoint import locked
from tests.support.commands import causal, streamgc, strict_json
from tests.support.monitors import connected, send, until
from tests.support.plant import LINK, csv_text, lines, plant
from tests.support.programs import free_port


async def followed(path, samples, **options):
    """The events of following a file until it has given so many samples."""
    async with Monitor(path, **options) as monitor:
        await until(monitor, lambda snapshot: snapshot.samples >= samples)
    return strict_json(b"\n".join(json_lines([event async for event in monitor])).decode())


@pytest.fixture
def file(tmp_path):
    (tmp_path / "plant.csv").write_text(csv_text(plant(3003)))
    return tmp_path / "plant.csv"


async def test_a_program_can_wait_for_a_link(file):
    async with Monitor(file, order=2) as monitor:
        async for event in monitor:
            if isinstance(event, DecisionEvent) and event.state == State.CAUSAL:
                break
    assert (event.source, event.target) == LINK


async def test_mistakes_are_raised_where_they_are_made(tmp_path):
    with pytest.raises(InputError, match="did you mean order"):
        Monitor("-", ordre=2)
    with pytest.raises(InputError, match=r"absent\.csv"):
        async with Monitor(tmp_path / "absent.csv") as monitor:
            [event async for event in monitor]


def by_kind(events):
    """Live, a window that is slow to fit may be overtaken by later decisions."""
    return sorted(events, key=lambda event: event["type"])


async def test_following_a_file_and_replaying_it_agree(file):
    events = await followed(file, 3003)
    assert causal(events[-1]) == {LINK}
    assert by_kind(events) == by_kind(streamgc("replay", file, "--json").events)


async def test_a_replay_of_the_recording_gives_the_very_same_events(tmp_path):
    port, values = free_port(), plant(2500)
    options = {"order": 3, "window": 300, "filter": "difference", "events": tmp_path / "e.jsonl"}
    async with Monitor(
        f"tcp-listen://127.0.0.1:{port}", record=tmp_path / "rec", record_limit="400kB", **options
    ) as monitor:
        await send(monitor, port, lines(values[:1200]) + b"{broken\n" + lines(values[1200:]))
        await until(monitor, lambda snapshot: snapshot.samples >= 2499)
    live = strict_json((tmp_path / "e.jsonl").read_text())
    assert sum(live[-1]["rejected_messages"].values()) == 1
    assert len(list((tmp_path / "rec").iterdir())) > 1
    assert by_kind(streamgc("replay", tmp_path / "rec", "--json").events) == by_kind(live)
    assert streamgc("replay", tmp_path / "rec", "--json", "--order", 2).events[-1]["order"] == 2
    first = min((tmp_path / "rec").iterdir())
    assert (
        streamgc("analyze", first, "--json", "--filter", "").events[0]["links"][0]["source"]
        == "valve"
    )
    assert len(streamgc("inspect", first, "--json").events[0]["channels"]) == 3


async def test_recordings_stay_within_their_limit_and_what_is_left_replays_exactly(tmp_path):
    (path := tmp_path / "plant.csv").write_text(csv_text(plant(40_000)))
    live = await followed(
        path, 40_000, record=tmp_path / "rec", record_limit="400kB", method="none"
    )
    files = sorted((tmp_path / "rec").iterdir())
    assert 200 * 1024 < sum(file.stat().st_size for file in files) <= 400 * 1024
    assert not files[0].name.endswith("00000001.sgc")
    assert streamgc("replay", *files, "--json").events[-1] == live[-1]


async def test_a_recording_cut_off_by_a_crash_is_read_as_far_as_it_goes(file, tmp_path):
    await followed(file, 3003, record=tmp_path / "rec", record_limit="1MB", method="none")
    last = max((tmp_path / "rec").iterdir())
    last.write_bytes(last.read_bytes()[:-200])
    result = streamgc("replay", tmp_path / "rec", "--json")
    assert 1000 < result.events[-1]["samples"] < 3003
    assert "cut short" in result.err


async def test_a_full_disk_is_reported_and_monitoring_goes_on(file, tmp_path, caplog):
    async with Monitor(file, events="/dev/full", record=tmp_path / "rec", method="none") as monitor:
        await until(monitor, lambda snapshot: snapshot.samples == 3003)
    assert monitor.snapshot.health.write_errors["events"] > 0
    assert monitor.snapshot.state[0, 1] == State.CAUSAL
    assert caplog.text.count("No space left on device") == 1


async def test_a_silent_feed_has_no_current_decision_until_it_speaks_again(file):
    async with Monitor(file, stale_after="1s") as monitor:
        await until(monitor, lambda s: s.samples == 3003 and s.health.silent)
        assert monitor.snapshot.state[0, 1] == State.UNTESTABLE
        assert not monitor.snapshot.windows
        with file.open("a") as end:
            end.write(csv_text(plant(20, seed=1), header=None))
        await until(monitor, lambda snapshot: not snapshot.health.silent)
        assert monitor.snapshot.state[0, 1] == State.CAUSAL


async def test_a_channel_that_never_comes_is_pointed_out():
    port = free_port()
    async with Monitor(f"tcp-listen://127.0.0.1:{port}", channels="valve,flow,flwo") as monitor:
        await send(monitor, port, lines(plant(200)))
        await until(monitor, lambda snapshot: snapshot.samples == 200)
    assert monitor.snapshot.channels == LINK
    assert any("flwo" in w.message and "noise" in w.message for w in monitor.snapshot.warnings)


async def test_two_sources_are_merged_on_one_clock():
    ports, values = [free_port(), free_port()], plant(1500)
    sources = [f"tcp-listen://127.0.0.1:{port}" for port in ports]
    async with Monitor(sources, rate=1, order=2) as monitor:
        await connected(monitor)
        writers = [(await asyncio.open_connection("127.0.0.1", port))[1] for port in ports]
        for second, row in enumerate(values.tolist()):
            for writer, name, value in zip(writers, LINK, row, strict=False):
                writer.write(json.dumps({"time": 1.7e9 + second, name: value}).encode() + b"\n")
            await asyncio.sleep(0)
        for writer in writers:
            writer.close()
            await writer.wait_closed()
        await until(monitor, lambda snapshot: snapshot.samples > 1400)
    names = monitor.snapshot.channels
    assert [(names[i], names[j]) for i, j in np.argwhere(monitor.snapshot.state == 1)] == [LINK]


async def test_recording_resumes_when_it_can_and_what_follows_replays_exactly(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(recorder, "RETRY_SECONDS", 0)
    port, folder, values = free_port(), tmp_path / "rec", plant(900)
    async with Monitor(f"tcp-listen://127.0.0.1:{port}", record=folder, method="none") as monitor:
        folder.rmdir()
        await send(monitor, port, lines(values[:500]))
        await until(monitor, lambda snapshot: snapshot.samples == 500)
        assert monitor.snapshot.health.write_errors["recording"] > 0
        folder.mkdir()
        await send(monitor, port, lines(values[500:]))
        await until(monitor, lambda snapshot: snapshot.samples == 900)
    live = strict_json(json_lines([event async for event in monitor])[-1].decode())
    assert streamgc("replay", folder, "--json").events[-1:] == live


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"listen": "127.0.0.1:9464"}, "listen: only the daemon"),
        ({"log_level": "debug"}, "log_level: only the daemon"),
        ({"streams": {"a": {}, "b": {}}}, "streams: only the daemon"),
        ({"state": 5}, "state: "),
        ({"bands": [(8, 13)]}, "bands: "),
        ({"conditional": "perhaps"}, "conditional: "),
    ],
)
def test_arguments_are_checked_like_flags(options, message):
    with pytest.raises(InputError, match=message):
        Monitor("-", **options)


@pytest.mark.parametrize("connecting", [False, True])
async def test_a_cancelled_entry_leaves_no_task_and_no_lock(tmp_path, connecting):
    before = asyncio.all_tasks()
    monitor = Monitor(f"tcp://127.0.0.1:{free_port()}", name="lab", state=tmp_path)
    entering = asyncio.create_task(monitor.__aenter__())
    while not (monitor.snapshot.health.sources if connecting else any(tmp_path.iterdir())):  # noqa: ASYNC110
        await asyncio.sleep(0)
    entering.cancel()
    with pytest.raises(asyncio.CancelledError):
        await entering
    assert asyncio.all_tasks() == before
    with locked(tmp_path, "lab"):
        pass


async def test_the_file_of_events_can_be_limited_to_some_types(tmp_path):
    source, path = "simulated://plant?samples=600&rate=100&speed=1000", tmp_path / "events.jsonl"
    async with Monitor(source, order=2, events=path, event_types="link,incident") as monitor:
        types = [event.to_dict()["type"] async for event in monitor]
    written = [json.loads(line)["type"] for line in path.read_text().splitlines()]
    assert "decision" in types and written == ["link"] * types.count("link") != []
