import numpy as np
import pytest
from river.drift import PageHinkley

from benchmarks.changes import changes, delays, strengths, system
from streamgc.pipeline.change import ALLOWANCE, THRESHOLD, ChangeDetector
from tests.support.clock import through_a_checkpoint


def levels(*means, each=200):
    """Strengths of windows that overlap by three quarters."""
    noise = np.random.default_rng(0).standard_normal(each * len(means) + 3)
    return (np.repeat(means, each) * (1 + np.convolve(noise, np.ones(4), "valid") / 20)).tolist()


@pytest.mark.parametrize("scale", [1e-9, 1, 1e9])
def test_changes_are_found_both_ways_at_any_scale(scale):
    found = changes(levels(scale, 3 * scale, scale), 100)
    assert found == changes(levels(1, 3, 1), 100)
    assert [(sample // 2000, way) for sample, way in found] == [(10, "up"), (20, "down")]


def test_values_that_are_not_numbers_are_passed_over():
    series = levels(1, 3)
    assert changes([*series[:50], np.nan, np.inf, *series[50:]], 100) == [
        (sample + 200, way) for sample, way in changes(series, 100)
    ]


def test_an_empty_network_is_quiet_until_a_link_stays():
    assert changes([0.0] * 300 + [0.01] * 8 + [0.0] * 300, 100) == []
    assert [way for _, way in changes([0.0] * 100 + [0.01] * 100 + [0.0] * 100, 100)] == [
        "up",
        "down",
    ]


def test_one_artefact_is_no_change():
    series = levels(1, 1)
    series[200:205] = [1e6] * 5
    assert changes(series, 100) == []


def test_heavy_overlap_raises_no_alarm():
    noise = np.random.default_rng(1).standard_normal(40_000)
    assert changes(((np.convolve(noise, np.ones(80), "valid") / 80 + 1) ** 2).tolist(), 5) == []


def test_a_restored_detector_carries_on():
    detector, found = ChangeDetector(400, 30), []
    for i, strength in enumerate(series := levels(1, 3, 1)):
        if direction := detector.update(strength):
            found.append((400 + 30 * i, direction))
        if i % 7 == 0:
            saved, detector = through_a_checkpoint(detector.get_state()), ChangeDetector(400, 30)
            detector.set_state(saved)
    assert found == changes(series, 30) != []


def test_the_page_hinkley_test_agrees_with_rivers():
    rng, answers = np.random.default_rng(0), []
    for _ in range(300):
        scores = rng.normal(rng.uniform(0, 3), 1.5, rng.integers(2, 17))
        values = [0.0] * (8 * len(scores)) + scores.tolist()
        oracle = PageHinkley(len(values), ALLOWANCE, THRESHOLD, alpha=1.0, mode="up")
        for value in values:
            oracle.update(value)
        answers.append(ChangeDetector(1, 1)._has_risen(scores))
        assert answers[-1] == (oracle.drift_detected and scores[-1] > ALLOWANCE)
    assert 30 < sum(answers) < 270


@pytest.mark.parametrize("link", [0, 0.15, 0.5])
def test_a_stationary_system_is_quiet(link):
    x = system(3, np.full(80_000, link), np.random.default_rng(3))
    assert changes(strengths(x, 200), 200) == []


def test_a_link_that_switches_is_noticed_promptly():
    assert max(delays(0.5, seed=0, lasts=20)) <= 6


@pytest.mark.parametrize("method", ["mbts", "mbts-refined"])
@pytest.mark.parametrize("left_out", [(), ("sp1", "sp2", "cz")])
def test_the_first_change_in_the_michigan_eeg_is_the_seizure(data, method, left_out):
    path = data / "eeg_michigan" / "eeg_21ch_100hz.csv"
    with path.open() as file:
        names = file.readline().strip().lower().split(",")
        kept = [k for k, name in enumerate(names) if name not in left_out]
        x = np.loadtxt(file, delimiter=",", usecols=kept, max_rows=38_000)
    sample, direction = changes(strengths(x, 100, method), 100)[0]
    assert direction == "up"
    assert 33_600 <= sample <= 37_000
