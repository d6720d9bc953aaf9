"""What a stream finds in its state folder, and what it leaves there."""

import shutil
import time

import pytest

from streamgc import InputError, Monitor
from streamgc.config.identity import ACCESS, OPERATION
from streamgc.config.options import MapOptions, StreamSettings
from streamgc.export.terminal import Terminal
from streamgc.stats.state import State
from streamgc.storage.recording import Tape
from tests.support.disk import filled, small_disk
from tests.support.monitors import send, until
from tests.support.plant import csv_text, lines, plant
from tests.support.programs import free_port


async def fed(data, samples, *, then=lambda: None, **options):
    port = free_port()
    async with Monitor(f"tcp-listen://127.0.0.1:{port}", method="none", **options) as monitor:
        await send(monitor, port, data)
        await until(monitor, lambda snapshot: snapshot.samples >= samples)
        then()
    return monitor.snapshot


async def test_what_came_over_tcp_outlasts_a_kill(tmp_path):
    state, left = tmp_path / "state", tmp_path / "left"
    await fed(lines(plant(300)), 300, state=state)
    data = b"oops\n" + lines(plant(400, seed=1))
    whole = await fed(data, 700, state=state, then=lambda: shutil.copytree(state, left))
    assert not list(state.glob("*.journal"))
    resumed = await fed(b"", 700, state=left)
    assert (resumed.statistic == whole.statistic).all()
    assert resumed.health.rejected == whole.health.rejected != {}
    assert (await fed(lines(plant(1)), 701, state=left)).gaps == whole.gaps + 1


async def test_samples_that_were_refused_are_not_met_again_at_the_next_start(tmp_path):
    port, options = free_port(), {"state": tmp_path, "method": "full", "window": 20}
    with pytest.raises(InputError, match="too short"):
        async with Monitor(f"tcp-listen://127.0.0.1:{port}", **options) as monitor:
            await send(monitor, port, lines(plant(50)))
            async for _ in monitor:
                pass
    assert not list(tmp_path.glob("*.journal"))


def test_every_option_counts_for_a_checkpoint_unless_it_is_known_not_to():
    class Later(StreamSettings):
        novelty: int = 1

    left_out = set(Later.model_fields) - set(Later().identity())
    assert left_out == {*ACCESS, *OPERATION, *MapOptions.model_fields, "kind"}


@pytest.mark.parametrize(
    ("one", "other", "same"),
    [
        ("simulated://switching", "simulated://switching?seed=2", False),
        ("simulated://switching", "simulated://switching?speed=9&samples=5&rate=100", True),
        ("lsl://EEG", "lsl://EMG", False),
        ("mqtt://one/plant/", "mqtt://one/plant/#", False),
        ("mqtt://one/plant", "mqtts://ann:secret@other:8884/plant", True),
        ("tcp://one:1", "tcp://other:2", True),
    ],
)
def test_a_feed_is_the_same_only_where_its_samples_are(one, other, same):
    first, second = (StreamSettings(source=url).identity() for url in (one, other))
    assert (first == second) == same
    assert "secret" not in str(second)


async def test_sums_made_under_another_missing_code_are_not_resumed(tmp_path, caplog):
    values = plant(600)
    values[::50, 0] = -200
    (file := tmp_path / "plant.csv").write_text(csv_text(values))
    found = []
    for options in [{"state": tmp_path}, {"state": tmp_path, "missing": -200}, {"missing": -200}]:
        async with Monitor(file, method="none", **options) as monitor:
            await until(monitor, lambda snapshot: snapshot.samples == 600)
        found.append(monitor.snapshot.statistic[0, 1])
    assert found[0] != found[1] == found[2]
    assert "missing was [], now ['-200']" in caplog.text


async def test_a_restart_does_not_end_a_silence(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(time, "time", lambda now=time.time: now() - 3600)
        await fed(lines(plant(500)), 500, state=tmp_path)
    port = free_port()
    async with Monitor(f"tcp-listen://127.0.0.1:{port}", state=tmp_path, method="none") as monitor:
        first = monitor.snapshot
        assert (first.samples, first.health.silent) == (500, True)
        assert first.state[0, 1] == State.UNTESTABLE
        assert time.time() - first.health.last_sample >= 3600
        await send(monitor, port, lines(plant(20)))
        await until(monitor, lambda snapshot: snapshot.state[0, 1] == State.CAUSAL)


async def test_a_recording_leaves_room_for_checkpoints_and_gives_way_to_them(tmp_path):
    (file := tmp_path / "plant.csv").write_text(csv_text(plant(60_000).round(2)))
    with small_disk("2m") as disk:
        options = {"state": disk, "record": disk / "rec", "checkpoint_every": 0, "method": "none"}
        async with Monitor(file, map=False, **options) as monitor:
            await until(monitor, lambda snapshot: snapshot.samples == 60_000)
            assert not any(monitor.snapshot.health.write_errors.values())
            recorded = sorted((disk / "rec").iterdir())
            assert len(recorded) > 2
            assert not recorded[0].name.endswith("00000001.sgc")
            with filled(disk):
                monitor.stop()
                async for _ in monitor:
                    pass
        assert monitor.snapshot.health.write_errors["checkpoint"] == 0
        assert not recorded[0].exists()


async def test_a_state_too_large_for_every_file_leaves_the_samples_unbroken(tmp_path):
    (file := tmp_path / "plant.csv").write_text(csv_text(plant(8000).round(2)))
    options = {"record": tmp_path / "rec", "record_limit": "400kB", "method": "none", "map": False}
    async with Monitor(file, **options) as monitor:
        await until(monitor, lambda snapshot: snapshot.samples == 8000)
    tape = Tape(list((tmp_path / "rec").iterdir()))
    blocks = [block for _, block in tape.blocks()]
    assert sum(map(len, blocks)) > 3000
    assert not any(block.gap for block in blocks)


async def test_the_terminal_says_when_a_link_from_before_a_restart_ends(tmp_path, capsys):
    options = {"state": tmp_path, "memory": 200, "map": False, "stale_after": 1e-3}
    await fed(lines(plant(500)), 500, **options)
    port, terminal = free_port(), Terminal(live=True)
    async with Monitor(f"tcp-listen://127.0.0.1:{port}", method="none", **options) as monitor:
        assert monitor.snapshot.health.silent
        terminal.publish(monitor.snapshot, [])
        await send(monitor, port, lines(plant(2000)[::-1] * [1, 0, 1]))
        await until(monitor, lambda snapshot: snapshot.samples == 2500)
    terminal.publish(monitor.snapshot, [event async for event in monitor])
    assert "valve -> flow no longer causal" in capsys.readouterr().out
