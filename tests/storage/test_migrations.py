import shutil

import numpy as np
import pytest

from streamgc.results.events import json_lines
from streamgc.storage import migrations
from streamgc.storage.checkpoint import Checkpoint
from streamgc.storage.frames import read_frame
from streamgc.storage.migrations import Migration, migrate_checkpoint, migrate_recording
from tests.fixtures import write
from tests.support.commands import streamgc, strict_json

STORED = [folder.parent.name for folder in sorted(write.HERE.glob("format-*/midstream"))]


def results(events):
    """Decisions and windows, in an order that does not depend on when a fit ended."""
    kept = [
        (e["type"], e["sample"], e["source"], e["target"], e["state"], round(e["statistic"], 5))
        if e["type"] == "decision"
        else (e["type"], e["end"], e["method"], [round(k["strength"], 8) for k in e["links"]])
        for e in events
        if e["type"] in {"decision", "window"}
    ]
    return sorted(kept)


def as_json(events):
    return strict_json(b"\n".join(json_lines(events)).decode())


def test_every_format_has_its_fixtures():
    assert [f"format-{number}" for number in range(1, migrations.FORMAT + 1)] == STORED


@pytest.mark.parametrize("stream", write.STREAMS)
@pytest.mark.parametrize("written", STORED)
def test_what_was_stored_midstream_carries_on_as_an_unbroken_run(tmp_path, written, stream):
    shutil.copytree(write.HERE / written / "midstream", tmp_path, dirs_exist_ok=True)
    unbroken = write.start(stream)
    write.feed(unbroken, stream, 0, write.STALL)
    # Windows that were pending at the break are still owed; decisions before it are not.
    owed = as_json(write.feed(unbroken, stream, write.STALL, write.BREAK))
    owed = [event for event in owed if event["type"] == "window"]
    rest = write.feed(unbroken, stream, write.BREAK, write.END)
    expected, last = write.finish(unbroken)
    wanted = results(owed + as_json(rest + last))
    assert owed

    resumed = write.start(stream, tmp_path)
    assert resumed.resumed
    events = write.feed(resumed, stream, write.BREAK, write.END)
    snapshot, last = write.finish(resumed)
    assert results(as_json(events + last)) == wanted
    assert (snapshot.samples, snapshot.gaps) == (expected.samples, expected.gaps)
    assert snapshot.health.dropped == expected.health.dropped
    np.testing.assert_allclose(snapshot.statistic, expected.statistic, rtol=1e-6)

    replayed = streamgc("replay", tmp_path / f"{stream}.00000001.sgc", "--json").events
    assert results(replayed) == wanted
    assert replayed[-1]["samples"] == expected.samples


@pytest.fixture
def later_release(monkeypatch):
    def doubled(state, settings):
        return state | {"changes": settings["order"] * state["changes"]}

    step = Migration({"novelty": "off"}, {"atlas": None}, [doubled])
    monkeypatch.setattr(migrations, "MIGRATIONS", {1: Migration(), 2: step})
    monkeypatch.setattr(migrations, "FORMAT", 3)


def test_each_step_adds_what_is_lacking_and_keeps_the_rest(later_release):
    head = {"format": 1, "settings": {"order": 2}, "state": {"changes": 4}}
    state = {"changes": 8, "atlas": None}
    settings = {"order": 2, "novelty": "off"}
    assert migrate_recording(head) == {"format": 3, "settings": settings, "state": state}
    assert migrate_recording(head | {"state": None})["state"] is None
    saved = {"pipeline": {"changes": 4}, "positions": [7]}
    assert migrate_checkpoint(head, saved) == {"pipeline": state, "positions": [7]}
    assert migrate_checkpoint(head | {"format": 3}, saved) == saved


def test_an_old_checkpoint_is_migrated_whatever_a_new_setting_says(tmp_path, later_release):
    path = shutil.copy(write.HERE / "format-1" / "midstream" / "grid.checkpoint", tmp_path)
    with open(path, "rb") as file:  # noqa: PTH123
        file.readline()
        head = read_frame(file)
    assert head["format"] == 1
    state = Checkpoint(tmp_path, "grid", head["settings"] | {"novelty": "on"}).load(dict)
    assert state["pipeline"]["atlas"] is None
