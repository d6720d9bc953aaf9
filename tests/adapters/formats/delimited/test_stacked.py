import numpy as np
import pytest

from tests.support.exports import VALUES, export, seconds
from tests.support.text import read_file


def stacked(head, row, names, count=150, interleaved=False):
    runs = [export("", row.replace("@", name), 600, count).splitlines() for name in names]
    rows = zip(*runs, strict=True) if interleaved else runs
    return "\n".join([head, *(line for each in rows for line in each)]) + "\n"


@pytest.mark.parametrize("interleaved", [False, True])
@pytest.mark.parametrize(
    ("column", "names"),
    [("STN", ["260", "344"]), ("TurbID", ["1", "2"]), ("Anlage", ["7", "9"]), ("Ort", ["x", "y"])],
)
def test_series_are_told_apart_by_a_number_or_a_word(tmp_path, column, names, interleaved):
    text = stacked(f"{column},time,lat,a,b", "@,{t:%F %T},52.1,{a},{b}", names, 150, interleaved)
    table = read_file(tmp_path, text)
    assert table.channels == tuple(f"{name}.{each}" for name in names for each in "ab")
    np.testing.assert_array_equal(table.values, np.tile(VALUES[:150], 2))
    np.testing.assert_array_equal(table.times, seconds(600))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_a_second_station_is_found_past_the_head(tmp_path, encoding):
    text = stacked("STN,time,a,b", "@,{t:%F %T},{a},{b}", ["260", "344"], 6000)
    table = read_file(tmp_path, text.encode(encoding))
    np.testing.assert_array_equal(table.values, np.tile(VALUES, 2))


def test_processes_are_named_by_their_ids(tmp_path):
    head = "09:50:00 PM  UID  PID  %usr  %system  Command"
    row = "{t:%I:%M:%S %p}  1000  @  {a}  {b}  java"
    table = read_file(tmp_path, stacked(head, row, ["4214", "6521"], interleaved=True))
    assert table.channels == ("4214.%usr", "4214.%system", "6521.%usr", "6521.%system")


@pytest.mark.parametrize(
    ("head", "row"),
    [
        ('"VarName";"TimeString";"VarValue";"Validity"', '"@";"{t:%d.%m.%Y %T}";{a};1'),
        ("Tag,Timestamp,Value,Questionable", "@,{t:%d-%b-%y %T},{a},False"),
        (
            "Van (datum);Van (tijdstip);EAN-code;Meter;Register;Volume;Validatiestatus;Extra",
            '{t:%d-%m-%Y;%T};="541448820050357909";1SAG32;@;{a};{t:%p};',
        ),
    ],
)
def test_what_describes_a_reading_does_not_name_its_series(tmp_path, head, row):
    text = stacked(head, row, ["in", "out"], interleaved=True) + '"$RT_COUNT$";302;;;\n'
    table = read_file(tmp_path, text)
    assert (table.channels, table.rejected) == (("in", "out"), {})
    np.testing.assert_array_equal(table.values[:, 1], VALUES[:150, 0])


@pytest.mark.parametrize("column", ["zone", "gear"])
def test_a_setting_that_changes_names_no_series(tmp_path, column):
    text = export(f"time,{column},a,b", lambda t, n, a, b, **_: f"{t:%F %T},{n // 9 % 3},{a},{b}")
    assert read_file(tmp_path, text).channels == (column, "a", "b")


def test_trials_stay_in_the_order_of_the_file(tmp_path):
    text = stacked("trial,time,a,b", "@,{t:%F %T},{a},{b}", ["go", "stop"])
    table = read_file(tmp_path, text, trial="trial", channels="b")
    assert table.channels == ("b", "trial")
    np.testing.assert_array_equal(table.values[:, 1], np.repeat([0, 1], 150))
    unasked = read_file(tmp_path, text)
    np.testing.assert_array_equal(unasked.values, np.tile(VALUES[:150], (2, 1)))
    assert "steps back 1 time," in unasked.notes
