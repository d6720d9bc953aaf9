"""No kind of channel is left unwatched, and a suspect says enough to act on."""

import numpy as np
import pytest

from streamgc.pipeline.watch_queue import WatchQueue
from tests.support.signals import block_of, drive, new_watch, noise, watched

ONSET, ROWS = 3000, 3300
LATE = np.arange(ROWS) >= ONSET


def a_constant(rng):
    return np.where(LATE, rng.uniform(60, 80, ROWS), 100), "level", 70, 100


def a_count_of_zero(rng):
    return LATE * rng.poisson(40, ROWS), "level", 40, 0


def a_rare_count(rng):
    return rng.poisson(np.where(LATE, 40, 0.02)), "level", 40, 0


def a_switch_that_is_always_on(rng):
    return 1.0 - LATE, "level", 0, 1


def a_coarse_sensor(rng):
    return np.round(21 + np.sin(np.arange(ROWS) / 150) / 2 + 15 * LATE, 1), "level", 36, 21


def a_gauge_that_holds(rng):
    holds = np.repeat(np.arange(500), rng.integers(8, 25, 500))[:ROWS]
    return rng.normal(1.2, 0.1, 500)[holds] + 97 * LATE, "level", 98, 1.2


def a_meter(rng):
    return np.cumsum(rng.normal(50, 2, ROWS) + 200 * LATE), "level", 250, 50


def a_loose_contact(rng):
    return (
        np.where(LATE & (np.arange(ROWS) % 15 == 0), 0, rng.normal(230, 1, ROWS)),
        "noise",
        0,
        230,
    )


def noise_that_vanishes(rng):
    return rng.normal(0, np.where(LATE, 0.1, 1)), "noise", 0.1, 1


KINDS = [
    a_constant,
    a_count_of_zero,
    a_rare_count,
    a_switch_that_is_always_on,
    a_coarse_sensor,
    a_gauge_that_holds,
    a_meter,
    a_loose_contact,
    noise_that_vanishes,
]


@pytest.mark.parametrize("make", KINDS, ids=lambda make: make.__name__)
def test_a_fault_is_seen_in_a_stream_of_this_one_channel(make):
    x, kind, measured, expected = make(np.random.default_rng(0))
    _, events, findings = watched(x[:, None] * 1.0)
    assert [ONSET <= event.sample < ONSET + 100 for event in events if event.state == "opened"] == [
        True
    ]
    suspect = findings.incidents[0].suspects[0]
    assert (suspect.kind, suspect.score >= 1) == (kind, True)
    assert (suspect.measured, suspect.expected) == pytest.approx((measured, expected), 0.3, 0.1)


def test_a_channel_whose_parent_has_died_is_still_watched():
    x = drive(noise(np.random.default_rng(1), 2000, 3), 0, 1, 1.0)
    x[1500:, 0] = np.nan
    x[1600:, 1] += 40
    found = [(s.channel, s.kind) for each in watched(x)[2].incidents for s in each.suspects]
    assert found == [("ch0", "silent"), ("ch1", "level")]


def test_channels_that_fall_silent_together_are_one_incident_until_they_are_back():
    x = noise(np.random.default_rng(2), 2500, 4)
    x[1000:1900, :2] = np.nan
    x[1400:, 2] = np.nan
    first, second = watched(x)[2].incidents
    assert [str(suspect) for suspect in first.suspects] == [
        "ch0 stopped reporting",
        "ch1 stopped reporting",
    ]
    assert (first.onset, first.outcome, 1900 < first.closed < 1950) == (1000, "recovered", True)
    assert (second.onset, second.is_open) == (1400, True)


def test_a_silence_is_judged_by_the_devices_own_habits():
    rng = np.random.default_rng(3)
    x = noise(rng, 4000, 2)
    x[np.arange(4000) % 200 > 140, 0] = np.nan
    x[3000:, 0] = np.nan
    late = [(e.state, e.suspects[0].kind, e.onset) for e in watched(x)[1] if e.sample > 500]
    assert late == [("opened", "silent", 2941)]


def test_a_stuck_sensor_that_dies_never_recovers_and_is_then_listed_as_unwatched():
    x = noise(np.random.default_rng(4), 2500, 2)
    x[1000:1100, 0], x[1100:, 0] = x[999, 0], np.nan
    _, events, findings = watched(x, accept_after=800)
    assert [(e.state, e.suspects[0].kind) for e in events] == [
        ("opened", "stuck"),
        ("updated", "silent"),
        ("closed", "silent"),
    ]
    assert events[-1].incident.outcome == "accepted"
    assert findings.unwatched == {"ch0": "it has stopped reporting"}


def test_what_cannot_be_watched_yet_is_listed():
    x = noise(np.random.default_rng(5), 1100, 4)
    x[:, 1], x[:960, 2], x[:, 3] = np.arange(1100), np.nan, np.nan
    queue = WatchQueue(new_watch())
    assert not watched([block_of(x)], queue=queue)[1]
    reasons = queue.findings.unwatched
    assert (list(reasons), "clock" in reasons["ch1"]) == (["ch1", "ch2", "ch3"], True)
