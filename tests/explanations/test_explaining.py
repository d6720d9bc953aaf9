import numpy as np
import pandas as pd
import pytest

from streamgc import InputError, explain, simulate
from tests.support.passing_faults import (
    CALL_TREE,
    CHAIN,
    ONSET,
    ROWS,
    own_past_ranking,
    passing_fault,
)
from tests.support.signals import drive, noise

NAMES = ["disk", "queue", "latency", "fan"]


def service(seed=0, **shifts):
    """disk drives queue drives latency. Each named channel shifts at row 1,000."""
    x = noise(np.random.default_rng(seed), 1100, 4)
    for name, size in shifts.items():
        x[1000:, NAMES.index(name)] += size
    drive(drive(x, 0, 1, 1.0, pole=0), 1, 2, 1.0, lag=2, pole=0)
    return pd.DataFrame(x + 50, pd.date_range("2025-03-01 00:00", periods=1100, freq="min"), NAMES)


def test_it_names_the_origin_what_it_did_and_the_path_to_the_symptoms():
    found = explain(service(disk=20), "16:40")
    assert (found.sample, found.until, found.origin.channel) == (1000, 1059, "disk")
    assert (found.origin.measured, found.origin.expected) == pytest.approx((70, 50), abs=1)
    assert found.paths == (("disk", "queue", "latency"),)
    assert (set(found.followers), found.told) == ({"queue", "latency"}, [found.origin])
    assert "2025-03-01 16:40:00 UTC" in str(found)


@pytest.mark.parametrize("seed", range(3))
def test_where_nothing_stands_out_nobody_is_blamed_and_all_are_still_ranked(seed):
    found = explain(service(seed), 1000)
    assert (found.origin, found.paths, found.headline) == (None, (), "Nothing stands out.")
    assert not any(name in found.to_dict()["text"] for name in NAMES)
    assert [suspect["score"] < 1 for suspect in found.to_dict()["suspects"]] == [True] * 4


def test_a_moment_that_is_a_little_late_gives_the_same_origin():
    assert explain(service(queue=20), 1008).origin.channel == "queue"


@pytest.mark.parametrize(("reading", "kind"), [(50.0, "stuck"), (np.nan, "silent")])
def test_a_sensor_that_fails_comes_before_the_child_that_it_misleads(reading, kind):
    frame = service()
    frame.iloc[1000:, 0] = reading
    origin = explain(frame, 1000).origin
    assert (origin.channel, origin.kind) == ("disk", kind)


def test_a_targets_change_is_shared_among_what_is_upstream_and_itself():
    found = explain(service(disk=30, latency=10, fan=50), 1000, target="latency")
    assert found.shares == pytest.approx({"disk": 0.75, "queue": 0, "latency": 0.25}, abs=0.06)
    assert [suspect.channel for suspect in found.told] == ["disk", "latency"]
    assert found.paths == (("disk", "queue", "latency"),)
    assert found.to_dict()["own_share"] == found.shares["latency"]


def test_shares_hold_within_a_row_and_for_a_slow_target():
    x = np.random.default_rng(1).exponential(size=(3200, 3))
    x[3000:, 0] += 30
    x[:, 1] += 2 * x[:, 0]
    x[:, 2] = np.repeat((x[:, 2] + np.roll(x[:, 1], 2))[::4], 4)
    for target in ("ch1", "ch2"):
        assert explain(x, 3000, target=target).shares["ch0"] == pytest.approx(1, abs=0.1)


def test_a_target_that_did_not_move_is_said_not_to_have():
    found = explain(service(fan=30), 1000, target="latency")
    assert (found.headline, found.told) == ("latency did nothing unusual.", [])


@pytest.mark.parametrize("delay", [0, 2])
@pytest.mark.parametrize("links", [CHAIN, CALL_TREE], ids=["chain", "call tree"])
def test_the_origin_of_a_fault_that_grows_is_first_as_it_is_not_without_the_map(links, delay):
    runs = [passing_fault(np.random.default_rng(seed), links, delay) for seed in range(10)]
    right = sum(explain(x, ONSET).suspects[0].channel == f"ch{origin}" for x, origin in runs)
    assert sum(own_past_ranking(x, ONSET, ROWS)[0] == origin for x, origin in runs) < right
    assert right >= 9


def test_a_gap_shifts_no_samples_number():
    frame = service(disk=20)
    found = explain(frame.drop(frame.index[300:400]), "16:40")
    assert (found.sample, found.origin.channel) == (900, "disk")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("00:30",), "There are 30 samples before .* 158 are needed"),
        (("2025-03-02 09:00",), "runs from 2025-03-01 00:00:00 UTC .* to 2025-03-01 18:19:00 UTC"),
        ((1000, 900), "which is before"),
        (("teatime",), "is not understood"),
        ((1000, None, "latncy"), "Did you mean 'latency'"),
    ],
)
def test_a_question_that_cannot_be_answered_says_why(arguments, message):
    with pytest.raises(InputError, match=message):
        explain(service(), *arguments)


def test_the_demos_fault_stands_out_after_only_18_seconds():
    found = explain(simulate("plant", 10_000).data, "18s", rate=250)
    assert (found.stands_out, found.suspects[0].source) == (True, "ch0")
