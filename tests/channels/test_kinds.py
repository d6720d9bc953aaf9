import numpy as np
import pytest

from streamgc.channels.kinds import increase, nature_of
from streamgc.channels.strays import strays

RNG = np.random.default_rng(0)
NOISE, ROWS = RNG.standard_normal(3000), np.arange(3000)
REPORTS = np.cumsum(6 + RNG.integers(-1, 2, 600) * (RNG.random(600) < 0.3))


def reported(x):
    return x[np.r_[0, REPORTS][np.searchsorted(REPORTS, ROWS, side="right")]]


@pytest.mark.parametrize(
    ("x", "kind", "interval"),
    [
        (NOISE, "signal", 1),
        (NOISE.cumsum(), "signal", 1),
        (reported(NOISE), "signal", 6),
        (RNG.uniform(0, 360, 3000), "signal", 1),
        ((NOISE > 2) * 1.0, "switch", 1),
        (np.repeat([20.0, 35, 10, 60], 750), "switch", 1),
        ((100 + NOISE).cumsum(), "counter", 1),
        (reported((10 + 3 * NOISE).cumsum()), "counter", 6),
        ((NOISE > 1.5).cumsum() * 1.0, "counter", 1),
        (reported(10.0 * ROWS), "clock", 6),
        (ROWS % 256 * 1.0, "clock", 1),
        (90.0 - ROWS // 900, "clock", 1),
        (20 * NOISE % 360, "angle", 1),
        ((NOISE.cumsum() / 5 + np.pi) % (2 * np.pi) - np.pi, "angle", 1),
        (np.ones(3000), "constant", 1),
        (np.where(ROWS < 5, NOISE, np.nan), "empty", 1),
    ],
)
def test_a_channel_is_known_by_its_readings(x, kind, interval):
    nature = nature_of(x)
    assert (nature.kind, nature.interval) == (kind, interval)


def test_a_counters_increase_is_missing_at_a_reset_and_after_a_gap():
    found = increase(np.array([5, 7, 7, 10, 1, 2, np.nan, 9, 10]))
    assert np.array_equal(found, [np.nan, 2, 0, 3, np.nan, 1, np.nan, np.nan, 1], equal_nan=True)


def test_a_single_far_reading_is_a_stray_and_a_step_is_not():
    x = NOISE + 100 * (ROWS > 2000)
    x[700] = -50
    assert np.flatnonzero(strays(x)).tolist() == [700]
    assert not strays(RNG.standard_t(5, 3000)).any()
