"""Tables whose names, preambles or dates suggest a wrong reading."""

import json
from datetime import UTC, datetime

import numpy as np
import pandas as pd
import pytest

from streamgc.ingest.align import Aligner
from streamgc.ingest.discovery import open_recording
from streamgc.ingest.frames import open_frame
from streamgc.ingest.inspection import inspect_recording
from streamgc.ingest.options import ClockOptions
from streamgc.ingest.tally import Tally
from tests.support.exports import VALUES, assert_signals, export, moments
from tests.support.payloads import series
from tests.support.text import read_feed, read_file

NAMES = ["Ts", "TS", "T_s", "id", "Id", "index", "counter", "seconds", "events", "quality"]
SHUFFLED = np.random.default_rng(0).permutation(150)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("name", NAMES)
def test_a_measurement_is_kept_whatever_its_name(tmp_path, name, whole):
    def row(t, a, b, **_):
        return f"{t:%F %T},{round(6 * a) if whole else a},{b}"

    table = read_file(tmp_path, export(f"time,{name},b", row))
    assert (table.channels, len(table.values), table.notes) == ((name, "b"), 150, "")


def test_a_temperature_that_only_rises_is_no_clock(tmp_path):
    text = export("time,Ts,b", lambda s, n, b, **_: f"{s},{80 - 60 * 0.98**n:.2f},{b}")
    assert read_file(tmp_path, text).channels == ("Ts", "b")


@pytest.mark.parametrize(
    ("name", "cell"),
    [
        ("TS", lambda n: 1700000000 + n),
        ("T_s", lambda n: n / 4),
        ("id", lambda n: 3 * n + n % 2),
        ("id", lambda n: 7),
        ("index", lambda n: SHUFFLED[n]),
        ("seq", lambda n: n // 2 + 40 * (n % 2)),
        ("Sub Frame", lambda n: n % 2),
        ("event", lambda n: n // 10 * (n % 10 == 0)),
    ],
)
def test_a_name_that_the_values_bear_out_is_left_out(tmp_path, name, cell):
    assert_signals(
        read_file(tmp_path, export(f"{name},a,b", lambda n, a, b, **_: f"{cell(n)},{a},{b}"))
    )


def test_a_time_that_is_a_channel_gets_a_warning_if_there_is_no_clock(tmp_path):
    table = read_file(tmp_path, export("time,b", "{a},{b}"))
    assert_signals(table, ["time", "b"])
    assert "time rises and falls" in table.notes


def test_an_option_wins_over_a_name_for_a_series(tmp_path):
    text = export("time,id,b", lambda s, n, b, **_: f"{s},{[12, 99, 5][n % 3]},{b}")
    assert read_file(tmp_path, text).channels == ("12", "99", "5")
    assert read_file(tmp_path, text, channels="id,b").channels == ("id", "b")


def test_a_series_of_a_long_table_is_kept_whatever_its_name(tmp_path):
    text = export("time,name,value", "{s},id,{a}\n{s},iq,{b}\n{s},seq,{n}")
    assert_signals(read_file(tmp_path, text), ["id", "iq"])


def test_a_first_column_that_rests_is_no_clock(tmp_path):
    text = export("", lambda n, a, b, **_: f"{a * (n < 3)},{b}", count=600)
    assert read_file(tmp_path, text).channels == ("ch0", "ch1")


@pytest.mark.parametrize(
    "spell",
    [
        lambda n, a, b: json.dumps({"time": 1.7e9 + n, "Ts": a, "id": b}),
        lambda n, a, b: f"m Ts={a},id={b} {1700000000 + n}",
    ],
)
def test_a_live_measurement_is_kept_whatever_its_name(spell):
    found = series([spell(0, 21.5, -4.25), spell(1, 21, 4), spell(2, 20.5, 3.5)])
    assert list(found.values()) == [[21.5, 21, 20.5], [-4.25, 4, 3.5]]


SUMMARY = "\n".join(
    [
        "Kind,No,Day,Began,Mean,Peak",
        *(f"REST,{k},0{k}/03/2025,22:10:00,20,300" for k in range(1, 9)),
        "Overall,n,NaN,NaN,NaN,8",
        "Line,Date,Time,Mark,,",
        "1,17/03/2025,09:10:00,Pressed,,",
        "Line,Date,Time,a,b,Phase",
    ]
)
LAYOUTS = {
    "a section for each channel": (
        "[Channel 1]\n  Identification  =a\n  Zero point  =1.0 m\n"
        "[Channel 2]\n  Identification  =2: b\n  Zero point  =0.0 g/l\n\n[Data]\n150",
        "{t:%Y/%m/%d %T}.0   {a}   {b}",
        ["a", "b"],
        1 / 60,
    ),
    "numbered names under a title that fits": (
        "* Made by us\n# name 0 = scan: Count\n# name 1 = timeJ: Days\n# name 2 = a: Warmth [C]\n"
        "# name 3 = b: Salt\n# span 0 = 1, 150\n# interval = seconds: 0.0416667\n*END*",
        lambda n, a, b, **_: f"  {n + 7}  {236.3 + n / 24 / 86400:.9f}  {a}  {b}",
        ["a", "b"],
        24,
    ),
    "settings between heading and names": (
        "Input,A,B\nHighest = ,2.25,4.5\nFlipped = ,NO,NO\nTime (s),Level,Level",
        "{s},{a},{b}",
        ["A.Level", "B.Level"],
        1 / 60,
    ),
    "unknown units": (
        "X_Timestamp_CAL,a,b\nms,local_flux,blips",
        "{s},{a},{b}",
        ["a", "b"],
        1 / 60,
    ),
    "repeated units": ("a,b\nblips,blips", "{a},{b}", ["a", "b"], None),
    "a padded rate": (
        "Devices,,,\n2000,,,\n,,Amplifier,\nFrame,Sub Frame,1,b\n,,V,V",
        lambda n, a, b, **_: f"{n // 20 + 1},{n % 20},{a},{b}",
        ["1", "b"],
        2000,
    ),
    "padded settings and two rows of names": (
        "DataRate,NumFrames,Units,Start\n50,150,mm,1\nFrame#,Time,heel,\n,,X1,Y1\n,,,",
        lambda n, a, b, **_: f"{n + 1},{n / 50},{a},{b}",
        ["heel.X1", "heel.Y1"],
        50,
    ),
    "summaries": (SUMMARY, "{n},{t:%d/%m/%Y,%T},{a},{b},UP", ["a", "b"], 1 / 60),
    "longer lines of numbers": (
        "PLACE\nGROUND,3,.5,1.5,2.5,3.5\nPERIODS,1,1",
        "{a},{b}",
        ["ch0", "ch1"],
        None,
    ),
    "a line break in a name": ('time,"a\n(C)","b\n(V)"', "{s},{a},{b}", ["a (C)", "b (V)"], 1 / 60),
    "a line break in the first row": (
        "time,note,a,b",
        lambda s, n, a, b, **_: ",".join([str(s), "fine" if n else '"new\nfilter"', f"{a},{b}"]),
        ["a", "b"],
        1 / 60,
    ),
    "line breaks where every cell is quoted": (
        '"time","note","a","b"',
        lambda s, n, a, b, **_: f'"{s}","new{chr(10) * (n % 9 == 0)}filter","{a}","{b}"',
        ["a", "b"],
        1 / 60,
    ),
    "a share of good values, and a day of the year": (
        "DOY_UTC,a,a_QC,b,time",
        lambda s, n, a, b, **_: f"{76.375 + n / 1440:.6f},{a},{n % 48 / 48},{b},{s}",
        ["a", "b"],
        1 / 60,
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_table_is_found_under_its_preamble(tmp_path, layout):
    head, row, names, rate = LAYOUTS[layout]
    table = read_file(tmp_path, text := export(head, row))
    assert_signals(table, names)
    assert table.recording.rate == rate
    assert_signals(read_feed([text.encode()]), names)


def test_a_header_in_doubt_is_named_with_the_way_to_choose_another(tmp_path):
    text = export("pump,tank\nflow,level", "{a},{b}")
    table = read_file(tmp_path, text)
    assert "Line 2, 'flow,level', is taken for the header" in table.notes
    assert_signals(chosen := read_file(tmp_path, text, header=1), ["pump", "tank"])
    assert chosen.notes == ""


def test_words_among_the_first_rows_are_a_bad_row_and_no_header(tmp_path):
    lines = export("a,b", "{a},{b}").splitlines()
    table = read_file(tmp_path, "\n".join([*lines[:2], "sensor,fault", *lines[2:]]))
    assert (table.channels, len(table.values), table.rejected) == (("a", "b"), 150, {"bad_row": 1})


YEARS = [2011, 1998, 2004, 2004, 1991, 2007, 1999, 2012, 1995, 2001, 1993, 2009]
HOURS = [
    t.replace(year=YEARS[t.month - 1])
    for t in moments(7200, 4380, datetime(2001, 1, 1, tzinfo=UTC))
]


@pytest.mark.parametrize("form", ["%Y,%m,%d,%H", "%m/%d/%Y,%H:%M", "%Y%m%d:%H%M", "frame"])
def test_a_typical_year_keeps_its_order_and_has_no_gaps(tmp_path, form):
    if form == "frame":
        (table,) = open_frame(pd.DataFrame(VALUES[:4380], HOURS, ["a", "b"])).blocks()
    else:
        rows = (f"{t:{form}},{a},{b}\n" for t, (a, b) in zip(HOURS, VALUES, strict=False))
        table = read_file(tmp_path, "".join(rows))
    np.testing.assert_array_equal(table.values, VALUES[:4380])
    np.testing.assert_array_equal(np.diff(table.times), 7200)


def test_whole_years_out_of_order_are_still_sorted(tmp_path):
    parts = [
        export("", "{t:%F},{a},{b}", 86400, 365, datetime(year, 1, 1, tzinfo=UTC))
        for year in (2022, 2019)
    ]
    assert (np.diff(read_file(tmp_path, "".join(parts)).times) > 0).all()


def test_slower_columns_are_held_and_cost_no_row(tmp_path):
    def row(s, n, a, b, **_):
        slow = b if n % 6 == 0 and not 60 < n < 120 else "MM"
        return f"{s},{a if n % 25 else 'MM'},{a},{slow},{slow}"

    table = read_file(tmp_path, export("time,a,gust,wave,period", row, 600))
    assert table.recording.rate == 1 / 600
    np.testing.assert_array_equal(table.values[:60, 2], VALUES[:60:6, 1].repeat(6))
    assert np.isnan(table.values[76:120, 2]).all()
    with open_recording(table.recording.path) as recording:
        clock = Aligner(ClockOptions(), Tally(quiet=True))
        ready = [part for block in recording.blocks() for part in clock.push(block)]
    assert sum(map(len, ready + clock.flush())) == 150
    with open_recording(table.recording.path) as recording:
        assert inspect_recording(recording).channels[2].missing == 134


def test_one_word_of_a_switch_among_other_words_is_text(tmp_path):
    text = export("a,b,phase", lambda n, a, b, **_: f"{a},{b},{'ACTIVE' if n < 120 else 'REST'}")
    assert_signals(read_file(tmp_path, text))
