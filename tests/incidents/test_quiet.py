"""What is ordinary raises no incident."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.signals import block_of, drive, noise, smoothed, watched
from tests.support.traps import switch

ROWS = 5000


def heavy_tails(rng):
    return noise(rng, ROWS, 4, 0.9, freedom=3), None


def random_walks(rng):
    return noise(rng, ROWS, 4).cumsum(axis=0), None


def a_switch_that_switches(rng):
    x = noise(rng, ROWS, 3) / 10
    x[:, 0] = switch(rng, 60, ROWS)
    return drive(x, 0, 1, 0.3, lag=3, pole=0.9), None


def a_daily_cycle(rng):
    hours = np.arange(ROWS)[:, None] / 30 - rng.uniform(0, 6, 3)
    return 4 * np.cos(2 * np.pi * hours / 24) + noise(rng, ROWS, 3) / 5, 1 / 120


def daylight(rng):
    sun = np.maximum(np.sin(2 * np.pi * np.arange(ROWS) / 288 + 0.1), 0)
    return np.c_[sun * (10 + noise(rng, ROWS, 1)[:, 0]), noise(rng, ROWS, 1)], 1 / 300


def a_counter_that_resets(rng):
    x = noise(rng, ROWS, 3)
    x[:, 0] = (10 + x[:, 0]).reshape(4, -1).cumsum(axis=1).ravel()
    return x, None


def a_battery_and_an_uptime(rng):
    rows = np.arange(ROWS)
    return np.c_[noise(rng, ROWS, 2), 97 - rows // 700, 5 * (rows % 3000), 3.3 - rows / 1e4], None


def an_angle_that_wraps(rng):
    return np.c_[(8 * rng.standard_normal(ROWS)).cumsum() % 360, noise(rng, ROWS, 1)], None


def a_jittery_vane(rng):
    heading = 3 * rng.standard_normal(ROWS).cumsum() + 15 * rng.standard_normal(ROWS)
    for start in (2000, 3500):  # It swings right round in a calm.
        heading[start : start + 3] -= [90, 180, 270]
    return np.c_[heading % 360, noise(rng, ROWS, 1)], None


def stray_readings(rng):
    x = drive(noise(rng, ROWS, 3), 0, 1, 2.0) + 230
    x[[900, 2000, 3100], [0, 1, 0]] = [0, -9999, 1e30]
    x[4000] = 0
    return x, None


def missing_readings(rng):
    x = drive(noise(rng, ROWS, 3), 0, 1, 5.0)
    x[1000:][rng.random((ROWS - 1000, 3)) < 0.01] = np.nan
    x[3000:3600] = np.nan
    return x, None


def a_close_parent_that_misses_readings(rng):
    x = drive(noise(rng, ROWS, 2), 0, 1, 50.0)
    x[2000::500, 0] = x[2002::500, 0] = np.nan
    return x, None


def batteries_that_run_down(rng):
    rows = np.arange(3 * ROWS)[:, None]
    return np.c_[90 - np.add(rows, [0, 40, 900]) // 3000, noise(rng, 3 * ROWS, 1)], None


def a_lamp_that_is_first_lit_just_before_a_refit(rng):
    return np.c_[np.arange(1000) >= 575, noise(rng, 1000, 1)], None


def blinks(rng):
    x = drive(noise(rng, 15_000, 4, 0.8), 0, 1)
    for start in rng.integers(6000, 14_900, 8):
        x[start : start + 80] += np.hanning(80)[:, None] * [60, 50, 10, 0]
    return x, 250.0


def office_hours(days, step, late=0):
    """Busy from 8 to 18 on working days. Row 0 is a Thursday's midnight."""
    hours = np.arange(days * 86400 // step) * step / 3600 + late
    return ((hours // 24 + 3) % 7 < 5) * np.clip(5.5 - np.abs(hours % 24 - 13), 0, 1)


def weekends_and_summer_time(rng):
    busy = np.r_[office_hours(28, 900), office_hours(21, 900, late=1)]
    load = (100 + 900 * busy) * np.exp(noise(rng, len(busy), 1)[:, 0] / 20)
    return np.c_[load, load / 20 + rng.standard_normal(len(busy))], 1 / 900


def a_meter_that_rests_at_night(rng):
    sun = np.maximum(np.sin(2 * np.pi * np.arange(ROWS) / 288 + 0.1), 0)
    return np.c_[np.cumsum(sun * (20 + noise(rng, ROWS, 1)[:, 0])), noise(rng, ROWS, 1)], 1 / 300


ORDINARY = [
    weekends_and_summer_time,
    a_meter_that_rests_at_night,
    heavy_tails,
    random_walks,
    a_switch_that_switches,
    a_daily_cycle,
    daylight,
    a_counter_that_resets,
    a_battery_and_an_uptime,
    an_angle_that_wraps,
    a_jittery_vane,
    stray_readings,
    missing_readings,
    a_close_parent_that_misses_readings,
    batteries_that_run_down,
    a_lamp_that_is_first_lit_just_before_a_refit,
    blinks,
]


@pytest.mark.parametrize("signal", ORDINARY, ids=lambda signal: signal.__name__)
def test_ordinary_signals_raise_no_incident(signal):
    _, events, findings = watched(*signal(np.random.default_rng(0)))
    assert findings.watching
    assert not events


def test_a_gap_and_sensors_that_join_and_leave_raise_no_incident():
    rng = np.random.default_rng(1)
    x = smoothed(noise(rng, 6000, 4), 0.99)
    late = block_of(x[4000:], gap=True)
    blocks = [
        block_of(x[:1500, :3]),
        block_of(x[2500:3200, :3], gap=True),
        block_of(x[3200:3900]),
        replace(late, channels=late.channels[1:], values=late.values[:, 1:]),
    ]
    _, events, findings = watched(blocks)
    assert (events, findings.map.channels) == ([], ("ch1", "ch2", "ch3"))


def test_a_routine_is_remembered_beyond_the_rows_that_are_kept():
    busy = office_hours(6, 60)[: 2 * 1440]
    x = noise(np.random.default_rng(2), 8 * 1440, 2) + 40 * np.tile(busy, 4)[:, None]
    opened = [e.sample for e in watched(x, 1 / 60, memory=500)[1] if e.state == "opened"]
    assert opened
    assert max(opened) < 2 * 1440


def test_a_working_day_on_which_nothing_starts_is_an_incident():
    busy = office_hours(13, 900)
    busy[-96:] = 0
    x = 100 + 20 * noise(np.random.default_rng(3), len(busy), 1) + 900 * busy[:, None]
    opened = watched(x, 1 / 900)[1][0]
    assert 9 < (opened.sample - 12 * 96) / 4 < 12
    assert (opened.suspects[0].change, round(opened.suspects[0].expected, -3)) == ("fell", 1000)


def test_a_switch_that_has_been_both_on_and_off_may_flip_again():
    x = np.c_[np.zeros(7000), noise(np.random.default_rng(0), 7000, 1)]
    x[3000:3100, 0] = x[6000:6100, 0] = 1
    assert [event.sample for event in watched(x)[1] if event.state == "opened"] == [3001]
