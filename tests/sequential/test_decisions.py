"""Small, seeded versions of the studies in benchmarks/decisions.py."""

import numpy as np
import pytest

from streamgc import State
from tests.support import sequential as signals
from tests.support.sequential import announcements, linked, watch


@pytest.fixture
def rng():
    return np.random.default_rng(3)


def alarm_share(runs, **settings):
    return np.mean([bool(announcements(x, **settings)) for x in runs])


@pytest.mark.parametrize("conditional", [False, True])
@pytest.mark.parametrize("make", signals.NULLS)
def test_unlinked_channels_rarely_raise_an_alarm(rng, make, conditional):
    runs = (make(rng, 4000, 2 + conditional) for _ in range(60))
    assert alarm_share(runs, conditional=conditional) <= 0.08


def test_real_eeg_shifted_apart_rarely_raises_an_alarm(rng, data):
    eeg = signals.michigan_eeg(data)
    assert alarm_share(signals.shifted_apart(eeg, rng, 4000) for _ in range(150)) <= 0.08


def test_shared_bursts_fool_the_test_without_its_guard(rng):
    assert alarm_share((signals.shared_bursts(rng, 4000) for _ in range(20)), guard=False) > 0.5


def test_a_burst_before_a_conditional_model_is_determined_raises_no_alarm(rng):
    scale = np.repeat([1.0, 10.0, 1.0], [30, 20, 550])[:, None]
    runs = (signals.coloured(scale * rng.standard_normal((600, 8))) for _ in range(25))
    assert alarm_share(runs, conditional=True) <= 0.08


def test_looking_at_every_early_sample_keeps_the_level(rng):
    runs = (signals.gaussian(rng, 100) for _ in range(200))
    assert alarm_share(runs, hop=1, guard=False) <= 0.05


def test_a_weak_link_is_found_within_800_samples(rng):
    states = [watch(linked(rng, 800, 0.25))[0].state[0, 1] for _ in range(100)]
    assert states.count(State.CAUSAL) >= 90


@pytest.mark.parametrize("guard", [False, True])
def test_false_announcements_stay_under_alpha_for_each_memory_length(rng, guard):
    assert len(announcements(signals.gaussian(rng, 300_000), memory=1000, guard=guard)) <= 15


def test_a_link_is_announced_once_and_let_go_in_time(rng):
    coupling = np.repeat([0.0, 0.5, 0.0], [3000, 5000, 4000])
    for _ in range(20):
        changes = watch(linked(rng, len(coupling), coupling), memory=1000)[1]
        on, off = (c for c in changes if c.source == 0)
        assert on.state == State.CAUSAL
        assert 3000 < on.sample < 4000
        assert 8000 < off.sample < 11_000


def test_absent_is_reached_only_by_effects_under_min_effect(rng):
    test, changes = watch(linked(rng, 30_000, 0.11))
    assert [(c.source, c.state) for c in changes if c.source == 0] == [(0, State.CAUSAL)]
    assert [c.state for c in changes if c.source == 1] == [State.ABSENT]
    assert test.statistic[1, 0] < test.lower[1, 0]


def test_an_absent_pair_is_still_watched(rng):
    coupling = np.repeat([0.0, 0.5], [10_000, 3000])
    states = [c.state for c in watch(linked(rng, 13_000, coupling), memory=5000)[1] if not c.source]
    assert (states[0], states[-1]) == (State.ABSENT, State.CAUSAL)


@pytest.mark.parametrize(
    ("memory", "kinds"),
    [(10, ["memory_too_short_for_model"]), (1000, ["memory_too_short_for_absent"]), (10_000, [])],
)
def test_a_short_memory_is_warned_of(rng, memory, kinds):
    test, _ = watch(signals.gaussian(rng, 20_000), memory=memory)
    assert [warning.kind for warning in test.warnings] == kinds
    assert test.lower.any() == (not kinds)


def test_conditioning_removes_the_indirect_link_of_a_chain(rng):
    x = signals.chain(rng, 3000)
    for conditional, links in ((False, [[0, 1], [0, 2], [1, 2]]), (True, [[0, 1], [1, 2]])):
        state = watch(x, conditional=conditional)[0].state
        assert np.argwhere(state == State.CAUSAL).tolist() == links


@pytest.mark.parametrize("memory", [None, 10_000])
def test_known_links_are_found_in_real_recordings(data, memory):
    furnace = np.loadtxt(data / "gas_furnace/gas-furnace.csv", delimiter=",", skiprows=1)
    state = watch(furnace, memory=memory)[0].state
    assert state[0, 1] == State.CAUSAL != state[1, 0]
    path = data / "rivers/rivers_daily.csv"
    rivers = np.loadtxt(path, delimiter=",", skiprows=1, usecols=(1, 2, 3))
    assert watch(rivers, order=3, memory=memory)[0].state[0, 1] == State.CAUSAL
    rooms, _ = watch(signals.room_temperatures(data), memory=memory)
    assert rooms.state[0, 1] == State.CAUSAL
    assert rooms.strength[0, 1] > 2 * rooms.strength[1, 0]
