import numpy as np
import pytest

from tests.support.exports import VALUES, assert_signals, export
from tests.support.text import assert_same, read_feed, read_file

BESIDE = {
    "a packet counter": ("time,pkt_cnt,a,b", lambda s, n, a, b, **_: f"{s},{n % 16},{a},{b}"),
    "a count in twos": ("count,a,b", lambda n, a, b, **_: f"{2 * n % 256},{a},{b}"),
    "contact quality": (
        "time,a,a Quality,b,b_QC",
        lambda s, n, a, b, **_: f"{s},{a},{n // 40},{b},{n % 2}",
    ),
    "ids": ("time,Device ID,machineID,EAN code,a,b", '{s},7,12,="541448820050357909",{a},{b}'),
    "empty columns": ("time,a,latitude,b,elevation", "{s},{a},,{b},NA"),
    "flags": ("time,a,b,Questionable,Substituted", "{s},{a},{b},False,False"),
}


@pytest.mark.parametrize("layout", BESIDE)
def test_what_is_no_signal_is_left_out_and_listed(tmp_path, layout):
    head, row = BESIDE[layout]
    table = read_file(tmp_path, export(head, row))
    assert_signals(table)
    assert set(table.ignored) == set(head.split(",")) - {"a", "b"}


def test_a_quality_of_its_own_is_a_signal(tmp_path):
    table = read_file(
        tmp_path, export("time,air quality,count", lambda s, a, b, **_: f"{s},{a:.0f},{b:.0f}")
    )
    assert table.channels == ("air quality", "count")


def test_a_headset_gives_its_electrodes(tmp_path):
    head = "Timestamp,EEG.Counter,EEG.O1,EEG.O2,EEG.Battery,CQ.O1,CQ.O2,CQ.Overall,POW.O1.Theta"
    table = read_file(
        tmp_path,
        export(
            head, lambda s, n, a, b, **_: f"{s},{n % 128},{a},{b},4,4,2,50,{'' if n % 16 else a}"
        ),
    )
    assert_signals(table, ["EEG.O1", "EEG.O2"])


def test_a_dump_of_a_board_loses_its_counter_and_unused_inputs(tmp_path):
    def row(s, n, a, b, **_):
        return f"{100 + n // 2 % 50:f}\t{a:f}\t{b:f}\t0.000000\t{s:f}\t0.000000"

    assert_signals(read_file(tmp_path, export("", row, 0.005)), ["ch1", "ch2"])


@pytest.mark.parametrize("electrodes", [4, 8, 16])
def test_an_old_openbci_file_ends_in_its_accelerometer(tmp_path, electrodes):
    head = "%OpenBCI Raw EEG Data\n%Sample Rate = 250.0 Hz"
    table = read_file(tmp_path, export(head, "{n}" + ", {a}" * electrodes + ", 0.01, 0.02, 0.98"))
    assert table.channels == tuple(f"ch{k + 1}" for k in range(electrodes))


def test_a_column_that_is_filled_far_down_is_a_channel(tmp_path):
    def row(s, n, a, b, **_):
        return f"{s},{a},{b if n > 5500 else ''},,{'door' if n == 5800 else ''}"

    table = read_file(tmp_path, export("time,a,late,never,what", row, count=6000))
    assert table.channels == ("a", "late")
    np.testing.assert_array_equal(table.values[5501:, 1], VALUES[5501:, 1])


@pytest.mark.parametrize("every", [1, 7])
@pytest.mark.parametrize("name", ["Elements", "Host Connected"])
def test_rows_of_events_are_marks_and_not_samples(tmp_path, every, name):
    def row(s, n, a, b, **_):
        return f"{s},{a},{b}" + f"\n{s + 0.25},,,blink\n{s + 0.5},,,jaw" * (n % every == 0)

    table = read_file(tmp_path, text := export(f"time,a,b,{name}", row, 1))
    assert_signals(table)
    assert table.recording.rate == 1
    marks = table.recording.annotations
    assert [(mark.time - table.times[0], mark.text) for mark in marks[:2]] == [
        (0.25, "blink"),
        (0.5, "jaw"),
    ]
    assert_same(read_feed([text.encode()]), table)


def test_a_labelled_row_with_no_values_is_still_a_sample(tmp_path):
    text = export(
        "time,a,b,label", lambda s, n, a, b, **_: f"{s},{f'{a},{b}' if n != 9 else ','},rest"
    )
    assert len(read_file(tmp_path, text).values) == 150
