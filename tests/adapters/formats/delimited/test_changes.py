import numpy as np
import pytest

from streamgc.ingest.discovery import open_recording
from tests.support.clock import align

MINUTES = np.arange(900)
WAITS = np.random.default_rng(0).geometric(1 / 12, 900)
CHANGES = np.cumsum([0, *WAITS])[np.cumsum([0, *WAITS]) < 900]
LEVELS = 20 + np.arange(len(CHANGES)) % 25 / 10
HELD = LEVELS[np.searchsorted(CHANGES, MINUTES, side="right") - 1]


def stamp(minute):
    return np.datetime64("2024-01-01T00:00:00") + np.timedelta64(int(minute), "m")


def on_grid(folder, lines, **options):
    (path := folder / "log.csv").write_text("\n".join(lines))
    with open_recording(path) as recording:
        return align(list(recording.blocks()), **options)


def history(head, more=()):
    power = [f"power,{minute * 1.5},{stamp(minute)}" for minute in MINUTES]
    room = [f"room,{level},{stamp(minute)}" for minute, level in zip(CHANGES, LEVELS, strict=True)]
    return [head, *power, *room, *more]


@pytest.mark.parametrize("head", ["entity_id,state,last_changed", "tag,value,time"])
def test_a_value_that_is_logged_on_change_holds_until_the_next(tmp_path, head):
    np.testing.assert_array_equal(on_grid(tmp_path, history(head)).values[:, 1], HELD)


def test_a_value_ends_where_the_log_says_that_there_is_none(tmp_path):
    longest = int(np.diff(CHANGES).argmax())
    start, stop = CHANGES[longest] + 3, CHANGES[longest + 1]
    lines = history("entity_id,state,last_changed", [f"room,unavailable,{stamp(start)}"])
    expected = np.where((start <= MINUTES) & (stop > MINUTES), np.nan, HELD)
    np.testing.assert_array_equal(on_grid(tmp_path, lines).values[:, 1], expected)


def test_a_row_of_states_holds_until_the_next(tmp_path):
    rows = [f"{stamp(minute)},{n % 2},{n // 2 % 2}" for n, minute in enumerate(CHANGES)]
    result = on_grid(tmp_path, ["time,pump,valve", *rows], rate=1 / 60)
    number = np.searchsorted(CHANGES, np.arange(CHANGES[-1] + 1), side="right") - 1
    np.testing.assert_array_equal(result.values, np.column_stack([number % 2, number // 2 % 2]))


def test_a_sensor_on_a_timer_is_missing_once_it_stops(tmp_path):
    lines = history("tag,value,time")[:901] + [
        f"room,{n // 3 % 40},{stamp(n * 2)}" for n in range(200)
    ]
    assert np.isnan(on_grid(tmp_path, lines, rate=1 / 60).values[500:, 1]).all()
