"""A fault is one incident, which names its origin and its kind, and ends."""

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
    "level": "rose unexpectedly",
    "offset": "rose unexpectedly",
    "noise": "became noisy",
    "stuck": "got stuck",
    "broke": "stopped following ch0",
    "changed": "changed its response to ch0",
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
    assert (closed.suspects[0].channel, closed.suspects[0].summary) == ("ch1", FAULTS[fault])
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


def openings(x, rate=None, **options):
    return [event for event in watched(x, rate, **options)[1] if event.state == "opened"]


def story(events):
    return [
        (e.incident.number, e.incident.outcome or "opened") for e in events if e.state != "updated"
    ]


def test_a_fault_that_has_happened_once_is_seen_again():
    x = plant(3, rows=4500)
    x[1500:2600, 3] += 10
    x[3500:, 3] += 10
    assert np.allclose([event.sample for event in openings(x)], [1505, 3505], atol=6)


def test_a_job_that_has_run_twice_is_normal_and_a_larger_fault_is_not():
    x = noise(np.random.default_rng(0), 7000, 2)
    for start in (1000, 2100, 2900, 4200, 5100):
        x[start : start + 30, 0] += 10
    x[6500:, 0] += 60
    assert [event.sample // 100 for event in openings(x)] == [10, 21, 65]


def test_a_sensor_that_its_child_contradicts_never_becomes_normal():
    rng = np.random.default_rng(1)
    x = drive(noise(rng, 5500, 2), 0, 1, 1.5)
    for start in range(2000, 5500, 700):
        x[start : start + 80, 0] += 10 * rng.standard_normal(80)
    closed = [event for event in watched(x)[1] if event.state == "closed"]
    assert [[s.channel for s in event.suspects] for event in closed] == [["ch0"]] * 5


def test_a_second_fault_during_the_first_has_its_own_incident():
    x = plant(4, "level", rows=3200)
    x[1750:2600, 3] *= 4
    _, events, _ = watched(x)
    assert story(events) == [(1, "opened"), (2, "opened"), (1, "recovered"), (2, "recovered")]
    assert {(e.incident.number, s.channel) for e in events for s in e.suspects} == {
        (1, "ch1"),
        (2, "ch3"),
    }


def test_the_return_from_an_accepted_change_is_no_incident_and_a_further_change_is():
    x = noise(np.random.default_rng(2), 5000, 2)
    x[2000:3500] += 8
    x[3500:, 1] += 50
    _, events, _ = watched(x, accept_after=500)
    assert story(events) == [(1, "opened"), (1, "accepted"), (2, "opened"), (2, "accepted")]
    assert [suspect.channel for suspect in events[-1].suspects] == ["ch1"]


def test_the_return_of_a_link_that_was_accepted_as_broken_is_no_incident():
    rows = np.arange(7000)
    x = drive(noise(np.random.default_rng(2), 7000, 2), 0, 1, 3.0 * ((rows < 1000) | (rows > 6000)))
    events = watched(x, accept_after=300, memory=1000)[1]
    assert story(events) == [(1, "opened"), (1, "accepted")]


def test_an_accepted_change_that_has_ended_excuses_no_later_fault():
    rows = np.arange(5000)
    x = noise(np.random.default_rng(2), 5000, 2)
    x[2000:2200, 1] *= 5
    events = watched(drive(x, 0, 1, 1.0 * (rows < 4500)), accept_after=100)[1]
    assert story(events)[:3] == [(1, "opened"), (1, "accepted"), (2, "opened")]
    assert str(events[-1].suspects[0]) == "ch1 stopped following ch0"


def test_a_link_that_a_fault_brought_is_not_missed_when_the_fault_is_over():
    during = (np.arange(40_000) >= 20_000) & (np.arange(40_000) < 28_000)
    x = drive(noise(np.random.default_rng(6), 40_000, 2), 0, 1, 2.0 * during)
    assert story(watched(x, 250.0, memory=2500)[1]) == [(1, "opened"), (1, "recovered")]


@pytest.mark.parametrize("seconds", [60, 900])
def test_a_lasting_fault_is_accepted_within_a_day(seconds):
    x = noise(np.random.default_rng(3), 3500, 2)
    x[1000:, 0] += 15
    opened, *_, closed = events = watched(x, 1 / seconds)[1]
    assert story(events) == [(1, "opened"), (1, "accepted")]
    assert 0.7 < (closed.sample - opened.onset) * seconds / 86400 < 1


@pytest.mark.parametrize("gain", [1, 2])
@pytest.mark.parametrize("origin", range(3))
def test_the_origin_is_first_where_a_fault_passes_on_within_a_row(origin, gain):
    x = np.random.default_rng(origin).standard_normal((1600, 4))
    x[ONSET:, origin] += 40
    for k in (1, 2, 3):
        x[:, k] += gain * x[:, k - 1]
    events = watched(x)[1]
    assert (story(events), events[-1].suspects[0].channel) == ([(1, "opened")], f"ch{origin}")


def test_with_targets_the_suspect_may_lie_upstream_and_nothing_else_is_one():
    x = noise(np.random.default_rng(4), 1700, 4)
    x[ONSET:, [0, 3]] += 25
    drive(drive(x, 0, 1, 1.0), 1, 2, 1.0)
    assert {s.channel for e in watched(x, targets="ch2")[1] for s in e.suspects} == {"ch0"}


def test_what_an_input_does_to_the_others_is_no_incident():
    x = noise(np.random.default_rng(5), 1900, 2)
    x[ONSET:, 0] += 25
    assert not watched(drive(x, 0, 1, 1.0), inputs="ch0")[1]


def test_a_step_in_a_wandering_channel_stays_open_until_the_level_is_back():
    x = noise(np.random.default_rng(5), ROWS, 3).cumsum(axis=0) / 100
    x += 0.05 * np.random.default_rng(6).standard_normal(x.shape)
    x[ONSET:END, 2] -= 4
    opened, *_, closed = watched(x)[1]
    assert (opened.suspects[0].summary, opened.sample) == ("fell unexpectedly", ONSET + 1)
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


def test_the_demos_fault_is_one_incident_though_its_map_is_quick_to_let_go():
    links, events, _ = watched(simulate("plant", 11_000, seed=0).data, 250.0, memory=500)
    opened, closed = (event for event in events if event.state != "updated")
    assert (str(opened.suspects[0]), 4500 < opened.sample < 5500) == (
        "ch1 stopped following ch0",
        True,
    )
    assert (closed.incident.outcome, closed.suspects[0].kind) == ("recovered", "link")
    assert [e.state for e in links if e.target == "ch1"] == ["found", "lost", "found"]
