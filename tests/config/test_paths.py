import os
from pathlib import Path

import pytest

from streamgc import InputError, Monitor
from streamgc.batch.items import find_items
from streamgc.config.loading import build_config
from tests.support.binary_files import brainvision
from tests.support.commands import streamgc
from tests.support.plant import csv_text, plant


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    brainvision(tmp_path, 100 * plant(300))
    for name in ("e.csv", "results.csv", "e.csv.events.jsonl", "token"):
        Path(name).write_text(csv_text(plant(50)))
    Path("soft").symlink_to("r.eeg")
    os.link("e.csv", "hard")
    Path("c.toml").write_text('source = "e.csv"\nevents = "c.toml"\n')


@pytest.mark.parametrize(
    "command",
    [
        "analyze r.vhdr --csv r.eeg",
        "replay r.vhdr --report r.vmrk",
        "analyze r.vhdr --graphml soft",
        "analyze e.csv --csv out --graphml ./out",
        "replay e.csv --token-file token --csv token",
        "analyze e.csv results.csv --output .",
        "analyze e.csv e.csv.events.jsonl --output .",
        "run e.csv --events e.csv",
        "run file://e.csv --events hard",
        "run e.csv --events out --events out",
        "run e.csv --state s --events s/e.checkpoint",
        "check c.toml",
    ],
)
def test_an_output_on_another_file_is_refused_and_nothing_changes(tmp_path, command):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = streamgc(*command.split())
    assert result.code == 2
    assert "is being read" in result.err or "Two outputs" in result.err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_streams_may_share_events_but_not_write_into_a_source():
    streams = {"a": {"source": "e.csv"}, "b": {"source": "results.csv"}}
    assert len(build_config({"streams": streams, "events": "out"}).streams) == 2
    streams["b"]["events"] = "hard"
    with pytest.raises(InputError, match=r"hard is being read \(as e.csv\)"):
        build_config({"streams": streams})
    with pytest.raises(InputError, match="is being read"):
        Monitor("e.csv", events="e.csv")


@pytest.mark.parametrize("part", ["r.vhdr", "r.eeg", "r.vmrk"])
def test_a_stamp_covers_every_file_of_a_recording(part):
    [item] = find_items([Path("r.vhdr")])
    before = item.stamp()
    os.utime(part, ns=(0, 0))
    assert item.stamp() != before
