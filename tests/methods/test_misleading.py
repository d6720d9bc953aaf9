"""The default method on signals that mislead an F test."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from scipy.signal import lfilter

from streamgc import analyze
from streamgc.methods.least_squares.cgci import regress
from streamgc.methods.least_squares.guard import guarded
from streamgc.methods.problem import Problem
from tests.support.linear import pairs
from tests.support.misleading import UNLINKED, band_pass, events, linked, noise, shifted, sun, swell


def runs(count):
    return map(np.random.default_rng, range(count))


@pytest.mark.parametrize("signal", UNLINKED)
def test_unlinked_channels_seldom_show_a_link(signal):
    """At a rate of 5%, more than 6 of 40 comes once in 300."""
    assert sum(analyze(UNLINKED[signal](rng)).significant.any() for rng in runs(40)) <= 6


def some_events_follow(rng):
    x = events(rng, chance=0.01)
    x[2:, 1] = np.maximum(x[2:, 1], x[:-2, 0] * (rng.random(1998) < 0.5))
    return x


def valve(rng, steps, slowness):
    """A switch that two sensors follow, so that their levels shift together."""
    on = np.searchsorted(np.sort(rng.integers(100, 1900, steps)), np.arange(2000)) % 2
    flow = lfilter([0, 0, 1 / slowness], [1, 1 / slowness - 1], on)
    return np.c_[on, flow[:, None] + 0.05 * noise(rng, 2000, 2)]


def pulses(rng):
    """A load that starts ten times, each a stray but for the answer to it."""
    x = noise(rng)
    x[100::200, 0] += 100
    x[103::200, 1] += 8
    return x


def register(rng):
    x = np.repeat(rng.integers(0, 255, 20), 100)
    return np.c_[x[2:], x[:-2]]


@pytest.mark.parametrize(
    "make",
    [
        some_events_follow,
        lambda rng: swell(rng) * linked(rng, gain=0.6, pole=0),
        lambda rng: band_pass(linked(rng, 4000)),
        lambda rng: shifted(rng, linked(rng, gain=0.2)),
        lambda rng: valve(rng, 12, 1),
        lambda rng: valve(rng, 3, 5),
        pulses,
        register,
    ],
)
def test_a_true_link_is_kept(make):
    assert sum(analyze(make(rng)).significant[0, 1] for rng in runs(10)) >= 9


def test_a_daily_cycle_is_taken_out_where_the_rate_is_known():
    networks = [analyze(linked(rng) + sun(rng, 2000, 4), rate=1 / 3600) for rng in runs(10)]
    assert sum(pairs(network.significant) == {(0, 1)} for network in networks) >= 8
    assert all(network.notes[0].kind == "cycle" for network in networks)


def test_a_shift_early_in_a_long_recording_is_noted_with_its_place():
    x = noise(np.random.default_rng(0), 300_000, 8)
    x[70_000:, 1:3] += 8
    (note,) = analyze(x).warnings
    assert (note.kind, note.channels) == ("level_shift", ("ch1", "ch2"))
    assert "at sample 70000." in note.message
    assert [warning.kind for warning in analyze(x, "mbts").warnings] == ["level_shift"]


def test_the_guard_is_the_jackknife_of_a_plain_regression():
    rng = np.random.default_rng(0)
    x = swell(rng, 5000) * linked(rng, 5000, 2, gain=0.1, pole=0)
    x[1000, 0] = np.nan
    problem = Problem.of(x, 1)
    models = regress(problem.gram, np.array([[False, False], [True, True]]))
    past, now = problem.design()
    u = sm.OLS(past[:, 0], sm.add_constant(past[:, 1])).fit().resid
    e = sm.OLS(now[:, 1], sm.add_constant(past)).fit().resid
    share, block = u**2 / (u @ u), int(np.sqrt(len(u)))
    expected = []
    for groups in (np.arange(len(u)), (problem.rows - 1) // block):
        sums, shares = np.bincount(groups, u * e), np.bincount(groups, share)
        ratio = (u @ now[:, 1]) ** 2 / ((sums / (1 - shares)) ** 2).sum()
        expected.append(stats.f.sf(ratio, 1, 1 / (shares @ shares) - 1))
    assert np.isclose(
        guarded(problem, models, np.zeros(1), 0.05)[0], expected, rtol=1e-6, atol=0
    ).any()


@pytest.mark.parametrize("method", ["mbts-refined", "full", "lasso"])
@pytest.mark.parametrize("rows", [[0], [700], [1999], [700, 701], [5, 700, 1500]])
def test_strays_are_counted_and_hide_no_link(method, rows):
    x = 0.3 * linked(np.random.default_rng(0)) + 230
    gappy, x[rows, 1] = x.copy(), -9999
    gappy[rows, 1] = np.nan
    network = analyze(x, method)
    (note,) = network.warnings
    assert (note.kind, note.channels) == ("stray_readings", ("ch1",))
    assert f"{len(rows)} in ch1" in note.message
    assert "keep_strays=True" in note.message
    np.testing.assert_allclose(network.strength, analyze(gappy, method).strength, atol=1e-9)
    assert network.significant[0, 1]


def test_strays_can_be_kept():
    x = 0.3 * linked(np.random.default_rng(0)) + 230
    x[700, 1] = 0
    network = analyze(x, keep_strays=True)
    assert not network.significant[0, 1]
    assert not network.notes


def test_each_stray_of_a_long_recording_counts_once():
    x = noise(np.random.default_rng(0), 300_000, 8)
    x[65_536 + np.arange(0, 100, 10), 2] = 500
    assert "10 in ch2" in analyze(x, reversal_check=True).notes[0].message


def test_bursts_of_traffic_follow_the_open_connections(data):
    network = analyze(np.loadtxt(data / "tuebingen/pair0068.txt"))
    assert pairs(network.significant) == {(1, 0)}


def test_events_of_many_sizes_are_not_all_priced_as_the_largest():
    def found(rng):
        x = rng.lognormal(0, 1.5, (501, 3))
        x[1:, 1] += 0.3 * x[:-1, 0]
        return analyze(x).significant[0, 1]

    assert sum(map(found, runs(100))) >= 80


def test_a_link_that_only_the_guard_keeps_out_is_named():
    x = linked(np.random.default_rng(0))
    assert not analyze(x).notes
    x[1000, 2], x[1001, 3] = 40, 40
    x[300, 2], x[1700, 3] = -40, -40
    network = analyze(x, channels="a,b,c,d", keep_strays=True)
    assert pairs(network.significant) == {(0, 1)}
    (note,) = network.notes
    assert (note.kind, note.channels) == ("unconfirmed_links", ("c", "d"))
    assert "c -> d" in note.message
    assert "method=" not in note.message


def test_skewed_errors_that_swell_together_do_not_pass_as_events():
    """At a rate of 5%, more than 18 of 200 comes once in 170."""
    signals = (swell(rng, 1000, 0.1) * (rng.exponential(1, (1000, 4)) - 1) for rng in runs(200))
    assert sum(analyze(x, diagnose=False).significant.any() for x in signals) <= 18
