from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamgc import InputError
from streamgc.batch.playback import open_playback
from streamgc.batch.whole import read_whole
from streamgc.tables.inputs import as_table

ROWS = 240
X = np.random.default_rng(0).standard_normal((ROWS, 2))
HOURS = pd.date_range("2024-03-30", periods=ROWS, freq="h")
PLAIN = pd.DataFrame(X, columns=["valve", "flow"])
ON = X[:, 0] > 0


def read(x, channels=None, **options):
    return as_table(x, channels, None, **options)


def notes(table):
    return {note.kind: note for note in table.notes}


TIMED = {
    "index": (PLAIN.set_index(HOURS), 1 / 3600),
    "over summer time": (PLAIN.set_index(HOURS.tz_localize("UTC").tz_convert("CET")), 1 / 3600),
    "column": (PLAIN.assign(at=HOURS), 1 / 3600),
    "text": (PLAIN.assign(at=HOURS.strftime("%d.%m.%Y %H:%M")), 1 / 3600),
    "text index": (PLAIN.set_index(HOURS.astype(str)), 1 / 3600),
    "date and time": (PLAIN.assign(date=HOURS.normalize(), time=HOURS.time), 1 / 3600),
    "periods": (PLAIN.set_index(pd.period_range("2020", periods=ROWS, freq="D")), 1 / 86400),
    "durations": (PLAIN.set_index(pd.to_timedelta(4 * np.arange(ROWS), "ms")), 250),
    "seconds": (PLAIN.assign(time=np.arange(ROWS) / 250), 250),
    "unix": (PLAIN.assign(epoch=1.7e9 + np.arange(ROWS)), 1),
    "quarters": (
        PLAIN.assign(year=1950 + np.arange(ROWS) // 4, quarter=1 + np.arange(ROWS) % 4),
        4 / 365.25 / 86400,
    ),
    "years": (PLAIN.set_index(pd.Index(np.arange(ROWS), name="period")), None),
}


@pytest.mark.parametrize("clock", TIMED)
def test_a_clock_gives_the_order_the_rate_and_the_gaps(clock):
    frame, rate = TIMED[clock]
    assert not read(frame).notes
    holed = frame.iloc[np.r_[:100, 120:ROWS]]
    for rows in (holed, holed[::-1], holed.sample(frac=1, random_state=0))[: 2 + ("at" in frame)]:
        table = read(rows)
        assert (table.names, table.samples) == (("valve", "flow"), ROWS - 20)
        assert table.rate == (rate and pytest.approx(rate, rel=1e-3))
        np.testing.assert_array_equal(table.values, np.r_[X[:100], [[np.nan] * 2], X[120:]])


def test_polars_is_read_as_pandas_is():
    columns = {"at": HOURS.to_numpy(), "valve": X[:, 0], "flow": X[:, 1]}
    for frame in (pl.DataFrame(columns).reverse(), pl.LazyFrame(columns), columns):
        table = read(frame, ["flow", "valve"])
        assert (table.names, table.rate) == (("flow", "valve"), 1 / 3600)
        np.testing.assert_array_equal(table.values, X[:, ::-1])


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (np.where(ON, "open", "closed"), ON),
        (pd.Categorical(np.where(ON, "locked", "unlocked")), ON),
        (pd.array([None, *ON[1:]], "boolean"), [np.nan, *ON[1:]]),
        (pd.Categorical(np.where(ON, "high", "low"), ["low", "high"], ordered=True), ON),
        ([Decimal(f"{x:.2f}") for x in X[:, 0]], X[:, 0].round(2)),
        (["unavailable", *X[1:, 0]], [np.nan, *X[1:, 0]]),
        ([f"{x:.2f} °C".replace(".", ",") for x in X[:, 0]], X[:, 0].round(2)),
    ],
)
def test_cells_are_read_as_a_person_would(cells, numbers):
    table = read(PLAIN.assign(third=cells))
    assert not table.notes
    np.testing.assert_allclose(table.values[:, 2], np.array(numbers, float))


def test_columns_that_are_left_out_are_named_and_can_be_asked_for():
    frame = PLAIN.assign(site="lab", seq=np.arange(ROWS), at=HOURS)
    assert notes(read(frame))["left_out"].channels == ("site", "seq")
    chosen = read(frame, ["seq", "flow"])
    assert (chosen.names, chosen.notes) == (("seq", "flow"), ())
    with pytest.raises(InputError, match=r"the data has 1\. Left out: site"):
        read(frame[["flow", "site"]])


def test_the_readers_advice_is_spelt_for_a_frame():
    (note,) = read(PLAIN.assign(flow=np.where(np.arange(ROWS) % 50, X[:, 1], -999))).notes
    assert note.message.endswith("If it means missing, replace it with NaN.")


def test_an_index_in_disorder_is_pointed_out_where_nothing_tells_the_time():
    assert "not in order" in read(PLAIN[::-1]).notes[0].message
    assert "stacked" in read(pd.concat([PLAIN, PLAIN])).notes[0].message


WIDE = PLAIN.assign(time=HOURS)


@pytest.mark.parametrize(
    "frame",
    [
        WIDE.assign(door=np.where(ON, "yes", "no"), label=ON * 1).drop(range(50, 60))[::-1],
        WIDE.melt("time", var_name="sensor"),
        pd.concat([WIDE[["time", "valve"]][::2], WIDE[["time", "flow"]][1::2]]).sort_index(),
        pd.concat([WIDE[20 * n : 20 * n + 20] for n in (3, 0, 7, 1, 9, 4, 2, 8, 5, 11, 6, 10)]),
        PLAIN.assign(time=1.7e9 + np.arange(ROWS) / 256 - 0.01 * (np.arange(ROWS) % 12 == 11)),
        pd.concat(
            [
                WIDE,
                WIDE[["time"]][::3].assign(time=HOURS[::3] + pd.Timedelta("1min"), event="blink"),
            ]
        ).sort_values("time"),
    ],
    ids=["wide", "long", "taking turns", "blocks out of order", "stamps that jitter", "event rows"],
)
def test_a_frame_means_what_its_file_does(frame, tmp_path):
    frame.to_csv(tmp_path / "table.csv", index=False)
    with open_playback([tmp_path / "table.csv"], {}) as playback:
        of_file = read_whole(playback).table
    table = read(frame)
    assert (table.names, table.rate) == (of_file.names, of_file.rate)
    np.testing.assert_array_equal(table.values, of_file.values)
    np.testing.assert_array_equal(table.times, of_file.times)


def test_complex_columns_stay_complex_or_are_refused():
    frame = PLAIN.set_index(HOURS) * 1j
    np.testing.assert_array_equal(read(frame[::-1], complex_ok=True).values, X * 1j)
    with pytest.raises(InputError, match="real numbers"):
        read(frame)


def test_an_array_is_not_copied():
    assert read(X).values is X


def test_more_channels_than_samples_may_be_transposed():
    assert "x.T" in notes(read(X.T))["transposed"].message
    assert "transpose(0, 2, 1)" in notes(read(X.reshape(4, 2, 60)))["transposed"].message
    assert not read(X.T, [f"e{k}" for k in range(ROWS)]).notes
