from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from scipy.special import digamma

from streamgc import InputError, analyze
from streamgc.methods.nonlinear.information import Information
from streamgc.methods.nonlinear.perceptron import first_weights, unexplained
from streamgc.methods.nonlinear.resampling import race_pairs, spread_rows
from streamgc.methods.nonlinear.surrogate import iaac
from streamgc.methods.problem import Problem
from streamgc.systems import simulate

NONLINEAR = ["surrogate", "pte", "pmime"]


def squared_link(samples, channels=2):
    """ch0 drives ch1, with no correlation at any lag."""
    x = np.random.default_rng(0).standard_normal((samples, channels))
    x[2:, 1] = 0.5 * x[2:, 1] + x[:-2, 0] ** 2
    return x


def kinds(result):
    return {note.kind for note in result.notes}


@pytest.mark.parametrize("conditions", [0, 2])
@pytest.mark.parametrize("sources", [1, 3])
def test_the_estimator_counts_as_brute_force_does(sources, conditions):
    rng = np.random.default_rng(0)
    x, y, z = (rng.standard_normal((size, 120)) for size in (sources, 1, conditions))
    y += x[0]

    def apart(*parts):
        points = np.concatenate(parts)
        return np.abs(points[:, :, None] - points[:, None]).max(axis=0, initial=0)

    radii = np.sort(apart(x, y, z), axis=1)[:, [4]]
    in_z, in_xz, in_yz = (
        digamma((apart(*parts) < radii).sum(axis=1)).mean() for parts in ([z], [x, z], [y, z])
    )
    assert Information(y[0], z, 4)(x) == pytest.approx(digamma(4) + in_z - in_xz - in_yz)


def test_the_estimator_gives_the_gaussian_closed_form():
    z, own, noise = np.random.default_rng(0).standard_normal((3, 1, 3000))
    x, y = z + own, (z + own + noise)[0]
    assert Information(y, z, 5)(x) == pytest.approx(np.log(2) / 2, abs=0.04)
    assert Information(y, z[:0], 5)(x) == pytest.approx(np.log(3) / 2, abs=0.04)
    assert Information(y, x, 5)(z) == pytest.approx(0, abs=0.04)


def test_a_copied_coin_toss_carries_one_bit():
    coin = np.random.default_rng(0).integers(2, size=1001)
    network = analyze(np.column_stack([coin[1:], coin[:-1]]), "pte", 1, surrogates=39)
    assert network.strength[0, 1] == pytest.approx(np.log(2), abs=0.05)
    assert network.strength[1, 0] < 0.03


def test_a_network_learns_a_curve_down_to_the_noise():
    rng = np.random.default_rng(0)
    inputs, noise = rng.standard_normal((2, 1000)), 0.1 * rng.standard_normal(1000)
    target = np.tanh(2 * inputs[0] + 1) - np.tanh(inputs[0] - inputs[1]) + noise
    left = unexplained(inputs, target, first_weights(2, 3, rng), 500)
    assert left.var() == pytest.approx(noise.var(), rel=0.15)


@pytest.mark.parametrize("shape", [np.positive, np.sign, np.round, lambda x: x**3])
def test_iaac_keeps_the_values_and_the_correlation_but_not_the_order(shape):
    rng = np.random.default_rng(0)
    reference, noise = rng.standard_normal((2, 1000))
    series = shape(0.7 * reference + noise)
    shuffled = next(iaac(series, reference, rng))
    np.testing.assert_array_equal(np.sort(shuffled), np.sort(series))
    correlation = np.corrcoef([reference, series, shuffled])
    assert correlation[0, 2] == pytest.approx(correlation[0, 1], abs=0.005)
    assert correlation[1, 2] < 0.6


def test_permutations_take_correlation_for_a_link_and_iaac_does_not():
    def detections(kind):
        options = {"kind": kind, "instantaneous": True, "surrogates": 19}
        runs = (simulate("bc", 300, seed=seed).data for seed in range(10))
        return sum((analyze(x, "surrogate", 2, **options).p_value <= 0.05).sum() for x in runs)

    assert detections("permutation") == 20
    assert detections("iaac") <= 4


@pytest.mark.parametrize("method", NONLINEAR)
@pytest.mark.parametrize("record", [np.positive, np.round])
def test_a_link_without_correlation_is_found_even_in_quantised_data(method, record):
    network = analyze(record(squared_link(400)), method, 2, 0.01)
    assert network.significant.tolist() == [[False, True], [False, False]]


def test_pmime_finds_the_chain_of_henon_maps():
    run = simulate("s4", 512, channels=4)
    np.testing.assert_array_equal(analyze(run.data, "pmime", 2, 0.01).significant, run.links)


def test_pte_sees_through_an_indirect_link():
    x = np.random.default_rng(0).standard_normal((500, 3))
    for channel in (1, 2):
        x[1:, channel] += x[:-1, channel - 1]
    assert np.argwhere(analyze(x, "pte", 2).significant).tolist() == [[0, 1], [1, 2]]


def uniform_statistics(source, target, skipped):
    rng = np.random.default_rng([source, target])
    yield from rng.random(20_000)[np.r_[0, 1 + skipped : 20_000]].tolist()


def test_p_values_stay_valid_when_hopeless_pairs_stop_early():
    problem = Problem.of(np.random.default_rng(0).random((50, 40)), 1)
    fit = race_pairs(problem, uniform_statistics, 99, notes=(), untestable={})
    p_values = fit.p_value[~np.eye(40, dtype=bool)]
    for level in (0.05, 0.2, 0.5):
        assert np.mean(p_values <= level) == pytest.approx(level, rel=0.25)


def test_surrogates_are_added_until_a_lone_link_can_pass():
    network = analyze(squared_link(200, 6), "surrogate", 2)
    assert network.significant[0, 1]
    assert network.p_value[0, 1] <= 0.05 / 30
    assert "few_surrogates" not in kinds(network)


@pytest.mark.parametrize(("method", "options"), [("surrogate", {"surrogates": 19}), ("pte", {})])
def test_a_level_out_of_reach_is_noted(method, options):
    network = analyze(squared_link(100, 4), method, 2, **options)
    assert not network.links
    assert "few_surrogates" in kinds(network)


def test_a_target_with_no_residual_is_untestable():
    x = np.column_stack([np.sin(np.arange(200)), np.random.default_rng(0).random(200)])
    assert set(analyze(x, "surrogate", 2).untestable) == {(1, 0)}


@pytest.mark.parametrize("method", NONLINEAR)
def test_a_long_recording_is_sampled_and_says_so(method):
    network = analyze(squared_link(50_000), method, 2, max_rows=400)
    assert network.significant[0, 1]
    assert "rows_limited" in kinds(network)


def test_sampled_rows_span_the_recording():
    rows, _ = spread_rows(Problem.of(squared_link(5000), 2), 1000)
    assert (rows[0], rows[-1], len(np.unique(rows))) == (2, 4999, 1000)


def test_a_seed_repeats_in_another_process_and_another_seed_differs():
    x = squared_link(150)
    with ProcessPoolExecutor(1, get_context("spawn")) as executor:
        for method in NONLINEAR:
            here, there = (analyze(x, method, 2, executor=on) for on in (None, executor))
            np.testing.assert_array_equal(here.strength, there.strength)
            np.testing.assert_array_equal(here.p_value, there.p_value)
    first, second = (analyze(x, "surrogate", 2, seed=seed).strength[0, 1] for seed in (0, 1))
    assert first != second


@pytest.mark.parametrize(
    ("method", "option", "value"),
    [
        ("surrogate", "kind", "fourier"),
        ("surrogate", "hidden", 0),
        ("surrogate", "instantaneous", "no"),
        ("surrogate", "surrogates", 9.5),
        ("pte", "neighbours", True),
        ("pte", "max_rows", 10**6),
        ("pmime", "surrogates", 1),
    ],
)
def test_a_bad_option_is_named(method, option, value):
    with pytest.raises(InputError, match=option):
        analyze(squared_link(50), method, 2, **{option: value})
