import numpy as np

from streamgc.channels.shifts import largest_shifts, shared_shifts
from tests.support.signals import noise


def standardised(x):
    return (x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0)


def test_a_shared_shift_is_placed_at_its_row_despite_missing_readings():
    rng = np.random.default_rng(0)
    x = noise(rng, 2000, 4)
    x[1203:, :3] += [9, -9, 12]
    x[rng.integers(0, 1190, 60), rng.integers(0, 4, 60)] = np.nan
    first = shared_shifts(standardised(x), 5)[0]
    assert (first.row, first.channels.tolist()) == (1203, [True, True, True, False])


def test_the_largest_shifts_come_first_and_a_brief_one_is_not_among_them():
    x = noise(np.random.default_rng(1), 6000, 2)
    x[1500:] += 8
    x[4000:] += 20
    x[500:520] += 12
    assert [shift.row for shift in largest_shifts(standardised(x), 8, 8)] == [4000, 1500]


def test_a_channel_that_shifts_first_may_be_the_cause():
    x = noise(np.random.default_rng(2), 2000, 2)
    x[1000:, 0] += 15
    x[1003:, 1] += 15
    assert not shared_shifts(standardised(x), 5)
