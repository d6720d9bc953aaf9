"""Signals that break Granger tools: none may raise, give NaN or disturb other pairs."""

import numpy as np
import pytest

from streamgc import InputError, SequentialTest, State
from tests.naive import rls
from tests.support import sequential as signals
from tests.support.sequential import linked


@pytest.fixture
def rng():
    return np.random.default_rng(2)


@pytest.fixture(params=[False, True], ids=["pairwise", "conditional"])
def watch(request):
    def checked(x, **settings):
        test, changes = signals.watch(x, conditional=request.param, **settings)
        assert np.isfinite([test.statistic, test.strength, test.upper, test.lower]).all()
        assert np.isfinite(test.coefficients(0, 1)).all()
        for change in changes:
            assert np.isfinite([change.statistic, change.strength]).all()
            assert bool(change.reason) == (change.state == State.UNTESTABLE)
        return test, changes

    return checked


def test_a_constant_channel_is_untestable_until_it_moves(rng, watch):
    x = linked(rng, 600, 1.0, channels=3)
    x[:200, 2] = 7.3
    test, _ = watch(x[:200])
    assert test.reasons == dict.fromkeys([(0, 2), (1, 2), (2, 0), (2, 1)], "ch2 is constant")
    assert test.state[0, 1] == State.CAUSAL
    assert watch(x)[0].reasons == {}


@pytest.mark.parametrize("memory", [None, 100, 10_000])
@pytest.mark.parametrize(("value", "word"), [(np.nan, "missing"), (0.4, "constant")])
def test_a_dead_channel_keeps_no_decision_and_others_carry_on(rng, watch, value, word, memory):
    x = np.hstack([linked(rng, 6000, 1.0), linked(rng, 6000, 1.0)])
    x[1000:, 2] = value
    for end in (1300, 6000):
        test, _ = watch(x[:end], memory=memory)
        assert f"ch2 is {word}" in test.reasons[2, 3]
        assert test.state[0, 1] == State.CAUSAL


@pytest.mark.parametrize("factor", [1, 10, 0.1])
@pytest.mark.parametrize("precision", ["f8", "f4"])
def test_copies_have_no_link(rng, watch, factor, precision):
    x = signals.gaussian(rng, 2000, 1) * [1, factor]
    test, changes = watch(x.astype(precision))
    assert set(test.reasons) == {(0, 1), (1, 0)}
    assert all(change.state == State.UNTESTABLE for change in changes)


@pytest.mark.parametrize("precision", ["f8", "f4"])
def test_an_average_reference_is_noted_where_it_matters(rng, precision):
    x = rng.standard_normal((1000, 8))
    x = (x - x.mean(axis=1, keepdims=True)).astype(precision)
    pairwise, _ = signals.watch(x)
    assert pairwise.statistic[0, 1] == pytest.approx(rls.statistic(x.astype(float), 0, 1, 5))
    (note,) = signals.watch(x, conditional=True)[0].warnings
    assert (note.kind, len(note.channels)) == ("dependent_channels", 8)
    assert signals.watch(x[:, 1:], conditional=True)[0].warnings == ()


@pytest.mark.parametrize("delay", [1, 3, 5])
def test_a_delayed_copy_is_causal_with_a_capped_strength(rng, watch, delay):
    x = rng.standard_normal(500 + delay)
    test, _ = watch(np.column_stack([x[delay:], x[:-delay]]))
    assert test.state[0, 1] == State.CAUSAL != test.state[1, 0]
    assert 20 < test.strength[0, 1] < 24


@pytest.mark.parametrize("guard", [False, True])
def test_two_impulses_decide_nothing(watch, guard):
    x = np.zeros((21, 2))
    x[10, 0] = x[11, 1] = 1
    assert {c.state for c in watch(x, hop=1, guard=guard)[1]} <= {State.WAITING, State.UNTESTABLE}


@pytest.mark.parametrize("samples", [0, 1, 16])
def test_too_few_rows_leave_pairs_waiting(rng, watch, samples):
    assert watch(linked(rng, 16)[:samples])[1] == []


def test_gaps_in_one_channel_leave_other_pairs_as_they_were(rng):
    x = linked(rng, 1000, channels=3)
    clean, _ = signals.watch(x, memory=400)
    x[[5, 77, 400], 2] = np.nan, np.inf, -np.inf
    x[600:, 2] = np.nan
    gappy, _ = signals.watch(x, memory=400)
    np.testing.assert_allclose(gappy.statistic[:2, :2], clean.statistic[:2, :2], rtol=1e-11)


def test_channels_never_present_together_are_untestable(rng):
    x = linked(rng, 1000)
    first = np.arange(1000) // 20 % 2 == 0
    x[first, 0] = x[~first, 1] = np.nan
    assert "gaps leave no stretch" in signals.watch(x)[0].reasons[0, 1]


def test_a_link_is_found_after_400_000_zeros(rng, watch):
    x = np.vstack([linked(rng, 500), np.zeros((400_000, 2)), linked(rng, 1500)])
    test, _ = watch(x, memory=500)
    assert test.state[0, 1] == State.CAUSAL != test.state[1, 0]


@pytest.mark.parametrize(("scale", "offset"), [(1e-6, 0), (1e6, 0), (1, 1e6)])
def test_units_change_no_decision(rng, watch, scale, offset):
    x = signals.chain(rng, 5000)
    assert [c[:4] for c in watch(x * scale + offset)[1]] == [c[:4] for c in watch(x)[1]]


def test_a_counter_is_untestable_as_a_target(rng, watch):
    test, _ = watch(np.column_stack([rng.standard_normal(500), np.arange(500)]))
    assert "predicted exactly" in test.reasons[0, 1]


@pytest.mark.parametrize("memory", [None, 500])
@pytest.mark.parametrize("size", [1e30, -1e200])
@pytest.mark.parametrize("where", [0, 1, 2, 1000, slice(800, 1000)], ids=str)
@pytest.mark.parametrize("channel", [0, 1])
def test_a_spike_is_survived(rng, watch, channel, where, size, memory):
    x = linked(rng, 2000)
    x[where, channel] = size
    test, _ = watch(x, memory=memory)
    assert test.state[0, 1] == State.CAUSAL != test.state[1, 0]
    assert test.strength[0, 1] == pytest.approx(np.log(1.25), abs=0.1)
    assert "spikes" in {warning.kind for warning in test.warnings}


def test_cauchy_tails_and_switched_loads_are_not_taken_for_spikes(rng):
    x = np.column_stack([rng.standard_cauchy(3000), 0.1 * rng.standard_normal(3000)])
    x[1000:1200, 1] += 2000
    test, _ = signals.watch(x, keep_strays=True)
    assert test.statistic[0, 1] == pytest.approx(rls.statistic(x, 0, 1, 5), rel=1e-6)
    assert test.warnings == ()


@pytest.mark.parametrize("name", ["tep/d00_te.dat", "tep/d06_te.dat"])
def test_tennessee_eastman_gives_finite_results(data, watch, name):
    test, _ = watch(np.loadtxt(data / name), order=3, memory=10_000, hop=64)
    assert test.statistic.any()


def test_rank_deficient_ecog_gives_finite_results(data, watch):
    x = np.loadtxt(data / "ecog_pt01/pt01_84ch_1000hz.csv", delimiter=",", skiprows=1)[:, 1:]
    test, _ = watch(x, order=2, hop=64)
    assert (test.state == State.CAUSAL).any() or test.warnings[0].kind == "dependent_channels"


def test_one_channel_or_too_few_rows_get_the_number_needed(rng):
    with pytest.raises(InputError, match="at least 2 channels"):
        SequentialTest(["alone"])
    test = SequentialTest(["a", "b"])
    test.update(rng.standard_normal((12, 2)))
    [warning] = test.warnings
    test.update(
        rng.standard_normal((int(warning.message.split("at least ")[1].split(".")[0]) - 12, 2))
    )
    assert (warning.kind, test.warnings) == ("too_few_samples", ())
