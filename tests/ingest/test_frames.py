import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamgc import InputError
from streamgc.ingest.frames import FrameFeed

NAMES = ("valve", "flow")
X = np.random.default_rng(0).standard_normal((200, 2))
FRAME = pd.DataFrame(X, pd.date_range("2024", periods=200, freq="s"), NAMES)


def values(blocks):
    return np.concatenate([block.values for block in blocks])


@pytest.mark.parametrize(
    "data",
    [
        FRAME[["flow", "valve"]][::-1],
        pl.DataFrame({"flow": X[:, 1], "valve": X[:, 0]}),
        FRAME[["flow", "valve"]].iloc[0],
        {"flow": X[0, 1], "valve": X[0, 0]},
    ],
)
def test_columns_are_matched_by_name(data):
    found = values(FrameFeed().blocks(data, NAMES))
    np.testing.assert_array_equal(found, X[: len(found)])


def test_data_without_names_is_left_to_the_caller():
    assert FrameFeed().blocks(X, NAMES) is FrameFeed().blocks(pd.Series(X[0]), NAMES) is None


def test_columns_with_other_names_go_by_place_but_never_against_a_name(caplog):
    np.testing.assert_array_equal(values(FrameFeed().blocks(pd.DataFrame(X), NAMES)), X)
    assert "by place" in caplog.text
    with pytest.raises(InputError, match="no column 'valve'"):
        FrameFeed().blocks(FRAME.set_axis(["flow", "other"], axis=1), NAMES)


def test_a_column_that_is_left_out_is_named_once():
    feed, frame = FrameFeed(), FRAME.assign(site="lab", spare=X[:, 0])
    with pytest.warns(UserWarning, match="site.*spare"):
        feed.blocks(frame[:100], NAMES)
    np.testing.assert_array_equal(values(feed.blocks(frame[100:], NAMES)), X[100:])


def test_gaps_show_within_and_between_frames():
    feed = FrameFeed()
    parts = [FRAME[:100].drop(FRAME.index[80:90]), FRAME[100:120], FRAME[150:]]
    blocks = [block for part in parts for block in feed.blocks(part, NAMES)]
    assert [(len(b), b.gap) for b in blocks] == [(80, False), (10, True), (20, False), (50, True)]


def test_a_word_means_the_same_in_every_frame():
    feed = FrameFeed()
    rows = [("unavailable", "1.5 kW"), ("open", "900 W"), ("closed", 2)]
    found = [values(feed.blocks(dict(zip(NAMES, row, strict=True)), NAMES))[0] for row in rows]
    np.testing.assert_allclose(found, [[np.nan, 1.5], [1, 0.9], [0, 2]])
