import numpy as np
import pytest

from streamgc.channels.kinds import increase, nature_of
from streamgc.channels.prepare import prepare
from streamgc.channels.strays import strays

RNG = np.random.default_rng(0)
NOISE, ROWS = RNG.standard_normal(3000), np.arange(3000)
ON = ROWS // 40 % 2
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
        (90.0 - ROWS // 100, "clock", 100),
        (np.repeat([22.0, 21, 20], 1000), "switch", 1),
        (np.where(ON, 330 + 3 * NOISE, np.abs(NOISE) / 2), "signal", 1),
        (np.where(ON, 5.8 + NOISE / 20, 0), "signal", 1),
        (20 * NOISE % 360, "angle", 1),
        ((NOISE.cumsum() / 5 + np.pi) % (2 * np.pi) - np.pi, "angle", 1),
        (np.ones(3000), "constant", 1),
        (np.where(ROWS < 5, NOISE, np.nan), "empty", 1),
    ],
)
def test_a_channel_is_known_by_its_readings(x, kind, interval):
    for factor in (1, -1) if kind == "angle" else (1, -1, 1e-3, 1e3):
        nature = nature_of(factor * x)
        assert (nature.kind, nature.interval) == (kind, interval)


@pytest.mark.parametrize("x", [(100 + NOISE).cumsum(), 20 * NOISE % 360, (NOISE > 1) * 1.0])
def test_strays_hide_no_kind(x):
    spoilt = np.where((ROWS >= 700) & (ROWS < 705), -9999, x)
    assert prepare(spoilt[:, None], None).natures[0].kind == nature_of(x).kind


def test_a_counter_that_runs_down_is_the_mirror_of_one_that_runs_up():
    meter = (10 + NOISE).reshape(3, -1).cumsum(axis=1).ravel()
    up, down = prepare(np.c_[meter, -meter], None).values
    np.testing.assert_allclose(up, -down)


@pytest.mark.parametrize("x", [NOISE, (10 + 3 * NOISE).cumsum(), (NOISE > 0) * 1.0])
def test_a_sensor_that_is_missing_between_reports_is_read_like_a_held_one(x):
    kept = np.repeat(x[::5], 5)
    kept[1000:1100] = np.nan  # An outage.
    sparse = np.where(ROWS % 5, np.nan, kept)
    one, other = (prepare(np.c_[NOISE, own], None) for own in (kept, sparse))
    assert (one.natures, one.notes) == (other.natures, other.notes)
    assert not other.known[1, 1000:1100].any()
    for name in ("values", "known", "reports"):
        np.testing.assert_array_equal(getattr(one, name), getattr(other, name))


def test_a_counters_increase_is_missing_at_a_reset_and_after_a_gap():
    found = increase(np.array([5, 7, 7, 10, 1, 2, np.nan, 9, 10]))
    assert np.array_equal(found, [np.nan, 2, 0, 3, np.nan, 1, np.nan, np.nan, 1], equal_nan=True)


def test_a_single_far_reading_is_a_stray_and_a_step_is_not():
    x = NOISE + 100 * (ROWS > 2000)
    x[700] = -50
    assert np.flatnonzero(strays(x)).tolist() == [700]
    assert not strays(RNG.standard_t(5, 3000)).any()
