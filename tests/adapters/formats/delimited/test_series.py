"""Long tables and message lines."""

import json

import numpy as np
import pytest

from streamgc.errors import InputError
from streamgc_adapters.formats.delimited import reorder
from streamgc_adapters.formats.delimited.reader import readings_of
from tests.support.text import assert_same, read_feed, read_file

VALUES = np.random.default_rng(0).normal(size=(40, 2)).round(3)
TIMES = 1_700_000_000 + np.arange(40)
SAMPLES = list(zip(TIMES.tolist(), *VALUES.T.tolist(), strict=True))
READINGS = [(t, name, value) for t, *row in SAMPLES for name, value in zip("ab", row, strict=True)]


def lines(rows, spelling, header=""):
    return header + "".join(spelling.format(*row) + "\n" for row in rows)


TIMED = {
    "long": lines(READINGS, "{},{},{}", "time,name,value\n"),
    "long without a header": lines(READINGS, "{};{};{}"),
    "long with units": lines(READINGS, "{},lab,{},{},V", "time,host,sensor,value,unit\n"),
    "long with a series of words": lines(
        SAMPLES, "a,{1},{0}\nb,{2},{0}\nmode,eco,{0}", "entity_id,state,last_changed\n"
    ),
    "json lines": lines(SAMPLES, '{{"time": {0}, "a": {1}, "b": {2}, "seq": {0}}}'),
    "long json lines": lines(READINGS, '{{"time": {}, "name": "{}", "value": {}}}'),
    "line protocol": lines(SAMPLES, "env a={1},b={2} {0}000000000"),
    "capture": lines(SAMPLES, 'lab/living room {{"time": {}, "a": {}, "b": {}}}'),
    "stamped capture": lines(READINGS, "{}.000000 lab/{} {}"),
}
REORDERED = {
    "by series": lines(sorted(READINGS, key=lambda r: r[1]), "{},{},{}", "time,name,value\n"),
    "newest first": lines(sorted(READINGS, key=lambda r: -r[0]), "{},{},{}", "time,name,value\n"),
    "json newest first": lines(SAMPLES[::-1], '{{"time": {}, "a": {}, "b": {}}}'),
    "tables that differ": lines(SAMPLES, ",{},{},a", "#group,,,\n,_time,_value,_field\n")
    + lines(SAMPLES, ",b,{0},{2},", "\n#group,,,,\n,_field,_time,_value,host\n"),
}


@pytest.mark.parametrize("form", TIMED | REORDERED)
def test_series_that_share_their_times_come_out_as_wide_rows(tmp_path, form):
    found = read_file(tmp_path, (TIMED | REORDERED)[form])
    assert [name[-1] for name in found.channels] == ["a", "b"]
    assert found.recording.channels == found.channels
    assert (found.sparse, found.recording.rate, found.rejected) == (False, 1, {})
    np.testing.assert_array_equal(found.values, VALUES)
    np.testing.assert_array_equal(found.times, TIMES)


@pytest.mark.parametrize("form", TIMED)
def test_a_feed_reads_like_the_recording(tmp_path, form):
    assert_same(read_feed([TIMED[form].encode()]), read_file(tmp_path, TIMED[form]))


@pytest.mark.parametrize("form", ["by series", "newest first", "json newest first"])
def test_a_feed_out_of_time_order_is_sent_to_replay(form):
    with pytest.raises(InputError, match="Use replay"):
        read_feed([REORDERED[form].encode()])


@pytest.mark.parametrize(
    "text",
    [
        lines(SAMPLES, "{0},a,{1}\n{0}.5,b,{2}", "time,name,value\n"),
        lines(SAMPLES, "{0},{1},\n{0}.5,,{2}", "time,a,b\n"),
    ],
    ids=["long", "wide"],
)
def test_sensors_with_their_own_times_come_out_sparse(tmp_path, text):
    found = read_file(tmp_path, text)
    assert found.sparse
    assert set(np.diff(found.times)) == {0.5}
    np.testing.assert_array_equal(found.values[np.isfinite(found.values)], VALUES.ravel())


def test_a_tag_that_only_a_later_table_has_tells_its_series_apart(tmp_path):
    first = lines(SAMPLES, ",{},{},a", ",_time,_value,_field\n")
    second = lines(SAMPLES, ",{0},{1},b,x\n,{0},{2},b,y", "\n,_time,_value,_field,host\n")
    found = read_file(tmp_path, first + second)
    assert found.channels == ("a", "b.x", "b.y")
    np.testing.assert_array_equal(found.values[:, 1:], VALUES)


def test_a_series_that_joins_a_feed_late_gives_the_same_rows_wherever_reads_end(monkeypatch):
    monkeypatch.setattr("streamgc_adapters.formats.delimited.detection.HEAD_LINES", 20)
    text = TIMED["long"] + lines(SAMPLES[-1:], "{0},c,{1}")
    whole = read_feed([text.encode()])
    assert whole.channels == ("a", "b", "c")
    assert_same(read_feed(text.encode().splitlines(keepends=True)), whole)


def test_repeated_times_in_a_long_table_lose_no_reading(tmp_path):
    coarse = [(time // 4, name, value) for time, name, value in READINGS]
    found = read_file(tmp_path, lines(coarse, "{},{},{}", "time,name,value\n"))
    np.testing.assert_array_equal(found.values, VALUES)


def test_devices_that_take_turns_give_a_channel_for_each_value(tmp_path):
    text = lines(READINGS, "{0},{1},{2},{2}", "time,device,temp,rh\n")
    assert read_file(tmp_path, text).channels == ("a.temp", "a.rh", "b.temp", "b.rh")
    assert read_file(tmp_path, text, layout="wide").channels == ("temp", "rh")
    chosen = read_file(tmp_path, text, channels="b.rh,a.temp")
    np.testing.assert_array_equal(chosen.values, VALUES[:, ::-1])


@pytest.mark.parametrize("prefix", ["lab/", ""])
def test_a_capture_without_times_gives_a_row_for_each_round(tmp_path, prefix):
    found = read_file(tmp_path, lines(READINGS, prefix + "{1} {2}"))
    assert found.recording.format == "mqtt capture"
    np.testing.assert_array_equal(found.values, VALUES)
    assert "mosquitto_sub -F" in found.notes


def test_a_bad_json_line_is_counted_and_leaves_a_gap(tmp_path):
    rows = [json.dumps({"a": a, "b": b}) for a, b in VALUES]
    found = read_file(tmp_path, "\n".join([*rows[:5], '{"a": 1,', *rows[5:]]))
    np.testing.assert_array_equal(found.values, VALUES)
    assert (found.gaps, sum(found.rejected.values())) == ([5], 1)


def test_sorting_on_disk_equals_sorting_in_memory(monkeypatch):
    monkeypatch.setattr(reorder, "RUN", 1000)
    times = np.random.default_rng(1).permutation(20_000).astype(float)
    readings = readings_of(times, np.zeros((20_000, 1), int), -times[:, None])
    sorter = reorder.SortedReadings()
    for batch in np.array_split(readings, 60):
        sorter.add(batch)
    batches = list(sorter)
    sorter.close()
    assert max(map(len, batches)) < len(readings) / 2
    np.testing.assert_array_equal(np.concatenate(batches), np.sort(readings, order="time"))
