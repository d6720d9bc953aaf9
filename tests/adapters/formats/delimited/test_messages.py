import json
from datetime import timedelta

import numpy as np
import pytest

from streamgc.errors import InputError
from tests.support.exports import START, VALUES, assert_signals, export, seconds
from tests.support.text import read_file


@pytest.mark.parametrize(
    ("row", "series"),
    [
        ('env a={a},note="door left open",b={b} {s:.0f}000000000', "env"),
        (r"my\ env,room=lab\ 2 a={a},b={b} {s:.0f}000000000", "my env.lab 2"),
    ],
)
def test_any_valid_line_protocol_is_read_from_a_file(tmp_path, row, series):
    table = read_file(tmp_path, export("", row))
    assert_signals(table, [f"{series}.a", f"{series}.b"])
    np.testing.assert_array_equal(table.times, seconds(60))


@pytest.mark.parametrize("spelling", ["%d/%m/%Y %T", "%m/%d/%Y %T"])
def test_the_order_of_dates_in_messages_is_that_of_the_whole_file(tmp_path, spelling):
    start = START.replace(month=3, day=9)
    row = lambda t, a, b, **_: json.dumps({"time": f"{t:{spelling}}", "a": a, "b": b})  # noqa: E731
    table = read_file(tmp_path, export("", row, 3600, start=start))
    np.testing.assert_array_equal(table.times, seconds(3600, start=start))


def test_a_capture_times_local_and_relative_stamps_by_their_arrival(tmp_path):
    def row(t, s, a, b, **_):
        plug = {"Time": f"{t + timedelta(hours=1):%FT%T}", "ENERGY": {"Power": a}}
        pack = [{"n": "flow", "t": -5, "v": b}]
        return f"{s} tele/plug/SENSOR {json.dumps(plug)}\n{s + 5} lab/meter {json.dumps(pack)}"

    table = read_file(tmp_path, export("", row))
    np.testing.assert_array_equal(table.values, VALUES[:150])
    np.testing.assert_array_equal(table.times, seconds(60))


@pytest.mark.parametrize("indent", [None, 2])
def test_a_saved_answer_of_prometheus_is_a_table(tmp_path, indent):
    result = [
        {
            "metric": {"__name__": "load", "job": "node", "instance": name},
            "values": list(zip(seconds(15), map(str, column[:150]), strict=True)),
        }
        for name, column in zip("ab", VALUES.T, strict=True)
    ]
    answer = {"status": "success", "data": {"resultType": "matrix", "result": result}}
    table = read_file(tmp_path, text := json.dumps(answer, indent=indent))
    assert_signals(table)
    assert table.recording.rate == 1 / 15
    with pytest.raises(InputError, match="not a whole answer"):
        read_file(tmp_path, text[:-99])


def test_a_captured_value_may_carry_its_unit(tmp_path):
    table = read_file(tmp_path, export("", "{s} home/a {a} °C\n{s} home/b {b} %"))
    np.testing.assert_array_equal(table.values, VALUES[:150])
