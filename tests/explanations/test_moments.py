from datetime import UTC, datetime, time

import numpy as np
import pytest

from streamgc import InputError
from streamgc.explanations.moments import Samples

START = datetime(2025, 3, 4, tzinfo=UTC).timestamp()
TWO_DAYS = Samples(2400, START + 60.0 * np.arange(2400), 1 / 60)
"""Until 15:59 on the 5th of March."""


@pytest.mark.parametrize(
    ("when", "sample"),
    [
        ("842", 842),
        ("1,842", 1842),
        ("14:02", 1440 + 842),
        ("2:02 pm", 1440 + 842),
        ("2pm", 1440 + 840),
        ("16:00", 960),
        ("14:02Z", 1440 + 842),
        ("14:02+01:00", 1440 + 782),
        ("14:02 UTC+1", 1440 + 782),
        ("14:02 CET", 1440 + 782),
        ("08:02 America/New_York", 1440 + 782),
        ("2025-03-04 14:02", 842),
        ("2025-03-04T14:01:30Z", 842),
        ("04.03.2025 14:02", 842),
        ("3/4/2025 14:02", 842),
        ("4 March 14:02", 842),
        ("20m ago", 2379),
        ("now-1h", 2339),
        (str(int(START) + 600), 10),
        (datetime(2025, 3, 4, 14, 2), 842),
        (np.datetime64("2025-03-04T14:02"), 842),
        (time(14, 2), 1440 + 842),
    ],
)
def test_a_moment_is_read_as_people_type_it(when, sample):
    assert TWO_DAYS.find(when, "at") == sample


@pytest.mark.parametrize(
    ("until", "sample"),
    [("10m", 1440), ("00:30", 1470), ("now", 2399), (10**6, 2399), ("2026-01-01", 2399)],
)
def test_an_end_counts_from_the_beginning_and_stops_with_the_data(until, sample):
    assert TWO_DAYS.find(until, "until", after=1430) == sample


def test_data_without_dates_takes_a_time_from_its_start():
    assert Samples(1000, None, 10.0).find("90s", "at") == 900
    with pytest.raises(InputError, match="has no dates"):
        Samples(1000, None, 10.0).find("14:02", "at")
    with pytest.raises(InputError, match="has no times"):
        Samples(1000, None, None).find("90s", "at")


@pytest.mark.parametrize(
    "when", ["14:02 IST", "14:02 Mars/Olympus", "25:61", "", 1.5, None, -1, 2400]
)
def test_what_is_no_moment_of_the_data_is_refused(when):
    with pytest.raises(InputError, match=r"^at "):
        TWO_DAYS.find(when, "at")
