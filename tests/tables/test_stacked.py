import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamgc import InputError
from streamgc.tables.inputs import as_table
from tests.support.trials import trials

X = trials(0, 8, 40, levels=5, channels=2)
VALUES = pd.DataFrame(X.reshape(-1, 2), columns=["a", "b"])
UNIT, STEP = np.divmod(np.arange(320), 40)
DAYS = pd.Timestamp("2024") + pd.to_timedelta(STEP, "D")
FIRMS = VALUES.assign(firm=UNIT + 1, year=1980 + STEP)
CITIES = VALUES.assign(city=np.array(list("pqrstuvw"))[UNIT], date=DAYS)


def read(x, **options):
    return as_table(x, None, None, **options)


@pytest.mark.parametrize(
    "frame",
    [
        FIRMS,
        FIRMS.sort_values(["firm", "year"], ascending=[True, False]),
        FIRMS.set_index(["firm", "year"]),
        FIRMS.sort_values(["year", "firm"]).set_index(["year", "firm"]),
        CITIES.set_index(["city", "date"]),
        CITIES.sort_values(["date", "city"]).rename(columns={"city": "country"}),
        CITIES.drop(columns="city").set_index("date"),
        VALUES.assign(time=STEP / 100, condition="rest", epoch=UNIT),
        VALUES.assign(subject=UNIT // 4, trial=UNIT % 4),
        pl.DataFrame({"trial": UNIT, "a": X[..., 0].ravel(), "b": X[..., 1].ravel()}),
    ],
)
def test_stacked_units_are_the_list_of_them(frame):
    table = read(frame)
    assert table.names == ("a", "b")
    assert "8 trials of 40 samples" in table.notes[-1].message
    np.testing.assert_allclose(table.values, read(X).values, atol=1e-9)


def test_a_column_of_any_name_can_name_the_units_and_is_pointed_out():
    frame = FIRMS.rename(columns={"firm": "kiln"})
    (note,) = read(frame).notes
    assert (note.kind, note.channels) == ("stacked", ("kiln",))
    np.testing.assert_allclose(read(frame, trial="kiln").values, read(X).values, atol=1e-9)
    assert read(FIRMS, trial="none").trials is None
    with pytest.raises(InputError, match="names 320 trials in 320 rows"):
        read(frame, trial="a")


def test_named_series_get_channels_of_their_own_as_in_a_file_with_a_word():
    table = read(CITIES)
    assert table.names[:3] == ("p.a", "p.b", "q.a")
    assert "8 units" in table.notes[0].message


def test_index_levels_that_label_single_rows_name_no_units():
    index = pd.MultiIndex.from_arrays([np.arange(320), np.arange(320) / 10], names=["row", "time"])
    table = read(VALUES.set_index(index))
    assert (table.trials, table.rate) == (None, 10)


def test_a_missing_year_is_a_gap():
    assert read(FIRMS.drop(index=3)).gaps == read(FIRMS).gaps + 1


def test_a_shock_that_all_units_share_is_matched_by_date():
    shocked = CITIES.assign(a=CITIES.a + 30 * (STEP == 20))[STEP >= UNIT]
    assert np.nanmax(np.abs(read(shocked, trial="city").values)) < 8


@pytest.mark.parametrize(
    "columns",
    [
        {"run": (np.arange(320) // 20) % 2},
        {"time": np.arange(320) // 8, "phase": np.arange(320) % 8},
        {"time": np.r_[:200, 190:310] * 60.0},
    ],
    ids=["a switch", "coarse stamps", "a repeated hour"],
)
def test_one_series_is_not_cut_up(columns):
    smooth = trials(0, 1, 320, pole=0.9, channels=2)[0]
    assert read(pd.DataFrame(smooth, columns=["a", "b"]).assign(**columns)).trials is None
