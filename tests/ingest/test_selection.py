import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.channels import ChannelFilter
from streamgc.ingest.discovery import open_recording
from streamgc.ingest.options import ReadOptions
from streamgc.ingest.selection import select_channels, unique_names
from streamgc.ingest.tally import Tally
from streamgc.tables.inputs import as_table

NAMES = ["flow", "valve", "temp"]


def test_channels_come_in_the_order_asked_for_less_those_excluded():
    assert select_channels(NAMES, ReadOptions(exclude="valve")) == [0, 2]
    assert select_channels(NAMES, ReadOptions(channels="temp,valve,flow", exclude="valve")) == [
        2,
        0,
    ]


@pytest.mark.parametrize("option", ["channels", "exclude"])
def test_an_unknown_name_gets_a_suggestion(option):
    with pytest.raises(InputError, match=rf"--{option} names 'Valv'.*Did you mean 'valve'"):
        select_channels(NAMES, ReadOptions(**{option: "Valv"}))


def test_a_new_name_never_takes_one_that_is_in_use():
    assert unique_names(["a", "a", "a_2", " ", "ch3"]) == ["a", "a_3", "a_2", "ch3_2", "ch3"]


@pytest.mark.parametrize(
    ("options", "kept"),
    [
        ({"channels": "a?e,*"}, ["age", "a*", "alpha", "b [m]"]),
        ({"channels": "al*,? [m]"}, ["alpha", "b [m]"]),
        ({"channels": "a*,b*"}, ["a*", "b [m]"]),
        ({"exclude": "a*"}, ["alpha", "age", "b [m]"]),
        ({"channels": "a*?", "exclude": "*e"}, ["a*", "alpha"]),
    ],
)
def test_wildcards_choose_alike_in_recordings_and_live_and_a_name_is_only_itself(options, kept):
    names, options = ("a*", "alpha", "age", "b [m]"), ReadOptions(**options)
    assert [names[at] for at in select_channels(names, options)] == kept
    live = ChannelFilter(options.channels, options.exclude, None)
    assert set(live.apply(Block(names, np.zeros((200, 4)))).channels) == set(kept)
    assert not live.warnings
    assert [name for name in names if live.kept((name,))] == [n for n in names if n in kept]


def test_a_pattern_that_matches_nothing_is_named():
    with pytest.raises(InputError, match=r"--exclude has 'x\*', which matches nothing.*flow"):
        select_channels(NAMES, ReadOptions(exclude="x*"))
    live = ChannelFilter(("f*", "x*"), (), None)
    live.apply(Block(tuple(NAMES), np.zeros((200, 3))))
    assert live.warnings[0].channels == ("x*",)


def table():
    values = np.random.default_rng(0).standard_normal((200, 4))
    frame = pd.DataFrame(values, columns=["t1", "hum", "t2", "t3"])
    frame.insert(0, "time", 1.7e9 + np.arange(200))
    return frame


def long(frame):
    return frame.melt("time", var_name="name").sort_values("time", kind="stable")


WRITERS = {
    "wide.csv": lambda frame, path: frame.to_csv(path, index=False),
    "long.csv": lambda frame, path: long(frame).to_csv(path, index=False),
    "lines.jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "fields.npy": lambda frame, path: np.save(path, frame.to_records(index=False)),
    "table.parquet": lambda frame, path: frame.to_parquet(path),
    "arrays.mat": lambda frame, path: savemat(path, frame.to_dict("list")),
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_pattern_finds_the_signals_of_a_file_and_not_its_time(tmp_path, name):
    WRITERS[name](table(), tmp_path / name)
    options = ReadOptions(channels="t*", exclude="?3")
    with open_recording(tmp_path / name, options, Tally()) as recording:
        assert recording.channels == ("t1", "t2")
        assert {block.channels for block in recording.blocks()} == {("t1", "t2")}


@pytest.mark.parametrize("shape", [lambda f: f, lambda f: f.set_index("time"), long])
def test_a_pattern_finds_the_signals_of_a_frame(shape):
    assert as_table(shape(table()), "hum,t*", None).names == ("hum", "t1", "t2", "t3")
    with pytest.raises(InputError, match="matches nothing"):
        as_table(shape(table()), "hum,x*", None)


def test_a_pattern_passes_over_the_triggers_and_bad_channels_of_mne():
    mne = pytest.importorskip("mne")
    info = mne.create_info(["C3", "C4", "Cz", "Cue", "Pz"], 100, ["eeg"] * 3 + ["stim", "eeg"])
    info["bads"] = ["Cz"]
    raw = mne.io.RawArray(np.ones((5, 50)), info, verbose="error")
    assert as_table(raw, "C*", None).names == ("C3", "C4")
    assert as_table(raw, "Cz,P?", None).names == ("Cz", "Pz")
