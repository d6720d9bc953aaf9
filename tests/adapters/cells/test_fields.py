import math

import pytest

from streamgc.ingest.options import ReadOptions
from streamgc_adapters.cells.fields import FieldReader
from streamgc_adapters.cells.times import read_time

MARCH = 1711360800.0  # 2024-03-25 10:00 UTC


@pytest.mark.parametrize(
    ("texts", "options", "numbers"),
    [
        (["21,5", "1.234", "1.234,5", "7"], {}, [21.5, 1234, 1234.5, 7]),
        (["21.5", "1,234", "1.234"], {}, [21.5, 1234, 1.234]),
        (["1,234", "1.234"], {"decimal": "comma"}, [1.234, 1234]),
        (["412 ppm", "1.5 kW"], {}, [412, None]),
        (["1.5 kW", "900 W", "2"], {}, [1.5, 0.9, 2]),
        (["yes", "OPEN", "LOCK", "Off", "closed", "UNLOCK"], {}, [1, 1, 1, 0, 0, 0]),
        (["n.a.", "#N/A", "--", "inf", "err"], {"missing": "err"}, [math.nan] * 5),
        (["1_0", "hello", "1.2.3"], {}, [None] * 3),
    ],
)
def test_a_field_keeps_the_mark_and_unit_that_it_has_shown(texts, options, numbers):
    reader = FieldReader(ReadOptions(**options))
    assert [reader.read(text) for text in texts] == pytest.approx(numbers, nan_ok=True)


@pytest.mark.parametrize(
    ("cell", "local"),
    [
        (MARCH, False),
        ("1711360800000000", False),
        ("2024-03-25T11:00:00+01:00", False),
        ("Mon, 25 Mar 2024 10:00:00 GMT", False),
        (20240325100000, True),
        ("202403251000", True),
        ("20240325100000000", True),
        ("3/25/2024 10:00 AM", True),
    ],
)
def test_a_time_is_read_in_any_spelling(cell, local):
    assert read_time(cell) == (MARCH, local)


def test_an_ambiguous_date_is_the_one_nearest_to_its_arrival():
    assert read_time("03/04/2024 10:00", near=MARCH - 20 * 86400).seconds == MARCH - 21 * 86400
    assert read_time("03/04/2024 10:00").seconds == MARCH + 9 * 86400
