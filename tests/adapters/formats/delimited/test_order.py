import gzip

import numpy as np
import pytest

from tests.support.exports import VALUES, assert_signals, export, seconds
from tests.support.text import read_file


def reordered(rows, count, row="{t:%F %T},{a},{b}"):
    lines = export("", row, 600, count).splitlines()
    return "\n".join(["time,a,b", *(lines[at] for at in rows)]) + "\n"


@pytest.mark.parametrize("row", ["{t:%F %T},{a},{b}", "{s},{a},{b}" + " " * 60])
@pytest.mark.parametrize(
    "rows",
    [
        np.r_[100:150, :50, 50:100],
        np.r_[np.arange(50)[::-1], 149:49:-1],
        np.random.default_rng(0).permutation(150),
        np.r_[:4500, 5200:6000, 4500:5200],
    ],
    ids=["blocks", "blocks with the newest first", "shuffled", "past the head"],
)
def test_rows_out_of_order_are_sorted(tmp_path, rows, row):
    table = read_file(tmp_path, reordered(rows, len(rows), row))
    assert_signals(table, count=len(rows))
    np.testing.assert_array_equal(table.times, seconds(600, len(rows)))
    assert (table.recording.rate, table.notes) == (
        1 / 600,
        "The rows are not in time order, so they are sorted.",
    )


@pytest.mark.parametrize(
    ("rows", "pack"),
    [(np.r_[:80, 74:150], bytes), (np.r_[:4500, 5200:6000, 4500:5200], gzip.compress)],
    ids=["a repeated hour", "past the head of a packed file"],
)
def test_rows_that_are_not_sorted_get_a_warning(tmp_path, rows, pack):
    table = read_file(tmp_path, pack(reordered(rows, max(rows) + 1).encode()))
    np.testing.assert_array_equal(table.values, VALUES[rows])
    assert "The clock steps back 1 time," in table.notes


def test_a_counter_that_falls_shows_that_the_newest_row_comes_first(tmp_path):
    head, *rows = export("year,a,b", lambda n, a, b, **_: f"{1860 + n},{a},{b}").splitlines()
    assert_signals(read_file(tmp_path, "\n".join([head, *rows[::-1]])))
