import gzip
import json

import numpy as np
import pytest

from streamgc.ingest.discovery import recording_files
from tests.support.binary_files import read
from tests.support.exports import VALUES, assert_signals, export
from tests.support.text import read_file

LABVIEW = "LabVIEW Measurement\t\nWriter_Version\t2\nDate\t2024/01/05\n***End_of_Header***\t\n\t\n"
SEGMENT = (
    "Channels\t2\t\t\nSamples\t150\t150\t\nTime\t10:00:00.5\t10:00:00.5\t\nY_Unit_Label\tV\tV\t\n"
    "X_Dimension\tTime\tTime\t\nX0\t0.0E+0\t0.0E+0\t\nDelta_X\t0.250000\t0.250000\t\n"
    "***End_of_Header***\t\t\t\nX_Value\ta\tb\tComment"
)
DEVICE = {"column": ["nSeq", "DI", "a", "b"], "label": ["a", "b"], "sampling rate": 4}


def timed(separator):
    return lambda n, a, b, **_: separator.join(map(str, (n / 4, a, b)))


HEADS = {
    "labview": (LABVIEW + SEGMENT, timed("\t")),
    "labview with no x": (LABVIEW + SEGMENT, "\t{a}\t{b}"),
    "labview with an x for each": (
        LABVIEW + "Delta_X\t0.25\t\t0.25\t\nX_Value\ta\tX_Value\tb\tComment",
        lambda n, a, b, **_: f"{n / 4}\t{a}\t{n / 4}\t{b}",
    ),
    "json in a comment": (f"# Format\n# {json.dumps({'00:07': DEVICE})}", "{n}\t0\t{a}\t{b}\t"),
    "a list in a comment": ("# fs = 4\n# columns: a, b\n# by the lab", "{a} {b}"),
    "a line for each column": ("# Column 1: a\n# Column 2: b\n# Interval: 250 ms", "{a} {b}"),
    "labels on one line": ("title:x, sampling:4, labels:COUNTER a b, chan:3", "{n}, {a}, {b}"),
    "settings under the names": (
        "Interval=\t0.25 s\nChannelTitle=\ta\tb\nRange=\t10.000 V\t10.000 V",
        timed("\t"),
    ),
    "a scope": ("X,a,b,Start,Increment,\nSequence,Volt,Volt,-6.0e-03,2.5e-01", "{n},{a},{b},"),
    "serials, names, types and units": (
        "sep=;\n\n;SN: 21;SN: 21\n;SB 4000;SB 4000\n;2130269553;2130269553\n;a;b\n;Counter;Analog\n"
        "dd.MM.yyyy HH:mm:ss;kWh;kW",
        lambda t, a, b, **_: f"{t:%d.%m.%Y %T.%f};{a};{b}",
    ),
    "widths and types": (
        "# gauge\nagency_cd\tsite_no\tdatetime\ta\ta_cd\tb\n5s\t15s\t20d\t14n\t10s\t14n",
        "USGS\t01646500\t{t:%F %T.%f}\t{a}\tP\t{b}",
    ),
    "more names than cells": ("time,a,b,comment,spare", timed(",")),
}


@pytest.mark.parametrize("layout", HEADS)
def test_names_and_rate_are_found_wherever_they_are_given(tmp_path, layout):
    table = read_file(tmp_path, export(*HEADS[layout], 0.25))
    assert_signals(table)
    assert (table.recording.rate, table.notes) == (4, "")


def test_the_header_of_a_further_segment_is_no_data(tmp_path):
    lines = export(LABVIEW + SEGMENT, "\t{a}\t{b}").splitlines()
    lines[-50:-50] = ["\t", SEGMENT]
    table = read_file(tmp_path, "\n".join(lines))
    np.testing.assert_array_equal(table.values, VALUES[:150])
    assert (table.gaps, table.rejected) == ([100], {})


def test_a_repeated_name_takes_the_heading_over_it(tmp_path):
    head = '"system","memory",,"swap"\n"time","used","free","used"'
    text = export(head, "{t:%F %T},{a},1,{b}")
    table = read_file(tmp_path, text + export(head, "{t:%F %T},{a},1,{b}").replace("202", "203"))
    assert (table.channels, table.rejected) == (("memory.used", "free", "swap.used"), {})
    assert_signals(read_file(tmp_path, text, channels="used,used_2"), ["used", "used_2"])


def test_the_first_rows_may_give_the_start_and_the_rate(tmp_path):
    head = "1700000000.000000, 1700000000.000000\n32.000000, 32.000000"
    table = read_file(tmp_path, export(head, "{a},{b}"))
    assert_signals(table, ["ch0", "ch1"])
    np.testing.assert_array_equal(table.times, 1700000000 + np.arange(150) / 32)


@pytest.mark.parametrize("place", ["sub-01/func/sub-01_task-x_physio.json", "task-x_physio.json"])
def test_a_file_beside_the_data_gives_names_and_rate(tmp_path, place):
    path = tmp_path / "sub-01/func/sub-01_task-x_physio.tsv.gz"
    path.parent.mkdir(parents=True)
    path.write_bytes(gzip.compress(export("", "{a}\t{b}\t0").encode()))
    facts = {"SamplingFrequency": 50, "Columns": ["cardiac", "respiratory", "trigger"]}
    (tmp_path / place).write_text(json.dumps(facts), encoding="utf-16")
    (tmp_path / "task-other_physio.json").write_text('{"SamplingFrequency": 9}')
    recording, values, _, _ = read(path)
    assert (recording.channels, recording.rate) == (("cardiac", "respiratory"), 50)
    np.testing.assert_array_equal(values, VALUES[:150])
    assert recording_files(path) == [path, tmp_path / place]


def test_a_result_that_is_saved_beside_the_data_does_not_describe_it(tmp_path):
    (tmp_path / "table.json").write_text('{"channels": ["x", "y"], "rate": 9}')
    recording = read_file(tmp_path, export("", "{a},{b}")).recording
    assert (recording.channels, recording.rate) == (("ch0", "ch1"), None)
    assert recording_files(recording.path) == [recording.path]
