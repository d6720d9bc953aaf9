from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamgc.errors import InputError
from streamgc.limits import MAX_LINE_BYTES
from streamgc_adapters.formats.delimited import detection
from streamgc_adapters.formats.delimited.rows import RowParser
from tests.support.text import assert_same, read_feed, read_file

FORMS = [
    ("a,b\n", "{1},{2}\n"),
    ("", " {1}  {2}\r\n"),
    ("Title\rtime;é;b;note\r", '2024-03-25 10:00:{0:02};{1},5;{2} kW;"x"\r'),
    ("time,a,b,marker\n", "{0},{1},{2},0\n"),
    ("Date\tTime\ta\tb\n", "25/03/2024\t10:{0:02}\t{1}\t{2}\n"),
    ("time,name,value\n", "17000000{0:02},a,{1}\n17000000{0:02},b,{2}\n"),
    ("", '{{"time": {0}, "a": {1}, "b": {2}}}\n'),
    ("", "lab/a {1}\nlab/b {2}\n"),
    ("", "17000000{0:02} lab/a {1}\n17000000{0:02}.5 lab/b {2}\n"),
]
SCRAPS = [*',;\t "\n\r#-.:{[\0é\u0a0a\u2028', "1e999", "nan", "time", "Total", "a,b\n", "9" * 30]


@st.composite
def damaged(draw, spared=0):
    """A text in one of the forms, with scraps put in or over it after `spared` rows."""
    header, row = draw(st.sampled_from(FORMS))
    rows = [row.format(n, n * 7 % 11, n * 5 % 13) for n in range(spared + draw(st.integers(1, 12)))]
    kept = header + "".join(rows[:spared]) if spared else ""
    text = (header + "".join(rows))[len(kept) :]
    edits = st.tuples(st.integers(0, len(text)), st.integers(0, 3), st.sampled_from(SCRAPS))
    for at, length, scrap in draw(st.lists(edits, max_size=6)):
        text = text[:at] + scrap + text[at + length :]
    return (kept + text).encode(draw(st.sampled_from(["utf-8", "utf-16", "cp1252"])), "replace")


@settings(max_examples=300)
@given(data=st.binary(max_size=200) | damaged() | st.lists(st.sampled_from(SCRAPS)).map("".join))
def test_any_bytes_are_read_or_refused(tmp_path, data):
    data = data.encode() if isinstance(data, str) else data
    for read in (lambda: read_file(tmp_path, data), lambda: read_feed([data])):
        with suppress(InputError):
            assert not np.isinf(read().values).any()


@pytest.fixture
def short_head(monkeypatch):
    monkeypatch.setattr(detection, "HEAD_LINES", 10)


@settings(max_examples=150)
@given(data=damaged(spared=10), cuts=st.sets(st.integers(0, 1500), max_size=40) | st.just(None))
def test_splitting_the_bytes_anywhere_changes_nothing(short_head, data, cuts):
    edges = range(len(data) + 1) if cuts is None else sorted({0, *cuts, len(data)})
    whole, split = read_feed([data]), read_feed(data[a:b] for a, b in pairwise(edges))
    assert_same(split, whole)
    assert (split.rejected, split.dropped) == (whole.rejected, whole.dropped)


@settings(max_examples=100)
@given(data=damaged(spared=10))
def test_the_fast_path_reads_what_the_careful_one_does(short_head, data):
    fast = read_feed(data[at : at + 16] for at in range(0, len(data), 16))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(RowParser, "_parse_clean", lambda *_: None)
        assert_same(fast, read_feed([data]))


def test_a_feed_skips_and_counts_a_line_past_the_limit(short_head):
    endless = [b"7" * 2**20] * (MAX_LINE_BYTES // 2**20 + 2)
    found = read_feed([b"a,b\n" + b"1,2\n" * 12, *endless, b",7\n3,4\n"])
    assert found.values[-2:].tolist() == [[1, 2], [3, 4]]
    assert (found.gaps, found.rejected) == ([12], {"line_too_long": 1})
