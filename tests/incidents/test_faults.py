"""A fault is one incident, which names its origin and its kind, and ends."""

from itertools import groupby

import numpy as np
import pytest

from streamgc import simulate
from streamgc.pipeline.watch_queue import WatchQueue
from streamgc.storage.frames import pack, read_frame
from tests.support.signals import block_of, drive, new_watch, noise, watched

ONSET, END, ROWS = 1500, 1900, 2600


def plant(seed, fault=None, *, end=END, rows=ROWS):
    """0 drives 1 drives 2, and 3 is alone. The fault is in channel 1."""
    rng = np.random.default_rng(seed)
    x, during = noise(rng, rows, 4), (np.arange(rows) >= ONSET) & (np.arange(rows) < end)
    x[:, 1] *= 1 + 3 * during * (fault == "noise")
    gains = {"broke": 0.0, "changed": 2.2}
    drive(x, 0, 1, np.where(during, gains.get(fault, 1.0), 1.0))
    x[:, 1] += 6 * during * (fault == "level")
    drive(x, 1, 2, 0.8, lag=2)
    if fault == "stuck":
        x[during, 1] = x[ONSET, 1]
    x[:, 1] += 12 * during * (fault == "offset")  # In the sensor: channel 2 does not follow.
    return x


FAULTS = {
    "level": "ch1 rose unexpectedly",
    "offset": "ch1 rose unexpectedly",
    "noise": "ch1 became noisy",
    "stuck": "ch1 got stuck",
    "broke": "ch1 stopped following ch0",
    "changed": "ch1 changed its response to ch0",
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("fault", FAULTS)
def test_a_fault_is_one_incident_with_its_origin_kind_onset_and_end(fault, seed):
    _, events, findings = watched(plant(seed, fault))
    opened, *updates, closed = events
    assert {event.state for event in updates} <= {"updated"}
    assert (opened.state, opened.suspects[0].channel) == ("opened", "ch1")
    assert ONSET <= opened.sample < ONSET + 100
    assert abs(opened.onset - ONSET) < 40
    assert (closed.state, closed.incident.outcome) == ("closed", "recovered")
    assert END < closed.sample < END + 400
    assert str(closed.suspects[0]) == FAULTS[fault]
    assert [incident.number for incident in findings.incidents] == [1]


def test_a_channel_that_follows_its_faulty_parent_is_no_suspect():
    _, events, _ = watched(plant(2, "level"))
    assert {suspect.channel for event in events for suspect in event.suspects} == {"ch1"}


def test_a_suspect_shows_what_was_measured_against_what_was_predicted():
    x = plant(0, "level")
    trace = watched(x)[2].incidents[0].suspects[0].trace
    samples = trace.first + trace.step * np.arange(len(trace.measured))
    errors = np.subtract(trace.measured, trace.predicted)
    assert samples[0] < ONSET - 50
    assert np.allclose(trace.measured, x[samples, 1])
    assert abs(np.nanmean(errors[samples < ONSET])) < 0.5 < 2 < np.nanmean(errors[samples >= ONSET])


@pytest.mark.parametrize("fault", ["level", "noise", "stuck", "broke"])
def test_a_change_that_lasts_becomes_the_new_normal_after_the_stated_time(fault):
    _, events, _ = watched(plant(1, fault, end=10**6, rows=4500), accept_after=1000)
    opened, closed = (event for event in events if event.state != "updated")
    assert closed.incident.outcome == "accepted"
    assert 1000 <= closed.sample - opened.sample < 1100


def test_a_fault_is_not_learnt_so_its_return_is_seen_as_soon():
    x = plant(3, rows=4500)
    x[1500:2600, 3] += 5
    x[3500:, 3] += 5
    opened = [event.sample for event in watched(x)[1] if event.state == "opened"]
    assert np.allclose(opened, [1505, 3505], atol=6)


def test_a_second_fault_during_the_first_is_seen_and_outlasts_it():
    x = plant(4, "level", rows=3200)
    x[1750:2600, 3] *= 4
    _, events, _ = watched(x)
    seen = [[suspect.channel for suspect in event.suspects] for event in events]
    assert [key for key, _ in groupby(seen)] == [
        ["ch1"],
        ["ch1", "ch3"],
        ["ch3"],
        ["ch1", "ch3"],
    ]
    assert events[-1].state == "closed"
    assert events[-1].sample > 2600


def test_a_step_in_a_wandering_channel_stays_open_until_the_level_is_back():
    x = noise(np.random.default_rng(5), ROWS, 3).cumsum(axis=0) / 100
    x += 0.05 * np.random.default_rng(6).standard_normal(x.shape)
    x[ONSET:END, 2] -= 4
    opened, *_, closed = watched(x)[1]
    assert (str(opened.suspects[0]), opened.sample) == ("ch2 fell unexpectedly", ONSET + 1)
    assert (closed.incident.number, closed.sample > END) == (1, True)


def test_a_fault_in_a_slow_sensor_on_a_fast_grid_is_seen():
    x = noise(np.random.default_rng(7), 6000, 3)
    x[:, 2] = np.repeat(x[:1000, 2], 6)
    x[4200:, 2] += 7
    [opened, *_] = watched(x)[1]
    assert (opened.suspects[0].channel, 4200 <= opened.sample < 4300) == ("ch2", True)


def test_sensitivity_sets_how_small_a_fault_is_seen():
    x = plant(8)
    x[ONSET:, 3] += 2.5
    first = {
        level: next(event.sample for event in watched(x, sensitivity=level)[1])
        for level in ("high", "normal", "low")
    }
    assert ONSET < first["high"] <= first["normal"] < first["low"]


def test_inputs_are_not_watched():
    assert not watched(plant(0, "stuck")[:, :2], inputs="ch1")[1]


@pytest.mark.parametrize("cut", [50, 1510, 1750, 1990])
def test_cutting_and_a_restart_change_no_event(cut, tmp_path):
    block = block_of(plant(0, "broke"), rate=1.0)
    whole = watched([block], 1.0)
    first = WatchQueue(new_watch(1.0))
    before = watched([block.rows(at, min(at + 37, cut)) for at in range(0, cut, 37)], queue=first)
    (tmp_path / "state").write_bytes(pack(first.get_state()))
    with (tmp_path / "state").open("rb") as file:
        second = WatchQueue.restored(new_watch(1.0), read_frame(file))
    after = watched([block.rows(cut, ROWS)], queue=second)
    for kind in (0, 1):
        assert whole[kind]
        assert [e.to_dict() for e in before[kind] + after[kind]] == [
            e.to_dict() for e in whole[kind]
        ]


@pytest.mark.parametrize("seed", range(3))
def test_the_demos_fault_is_one_incident_though_its_map_is_quick_to_let_go(seed):
    links, events, _ = watched(simulate("plant", 11_000, seed=seed).data, 250.0, memory=500)
    opened, closed = (event for event in events if event.state != "updated")
    assert (str(opened.suspects[0]), 4500 < opened.sample < 5500) == (
        "ch1 stopped following ch0",
        True,
    )
    assert (closed.incident.outcome, closed.suspects[0].kind) == ("recovered", "link")
    assert [e.state for e in links if e.target == "ch1"] == ["found", "lost", "found"]
