"""Lasso, ridge and group lasso, against scikit-learn and their optimality conditions."""

import tracemalloc

import numpy as np
import pytest
from scipy import signal, stats
from sklearn.linear_model import Lasso, Ridge, lars_path
from sklearn.model_selection import KFold, cross_val_predict

from streamgc import InputError, analyze
from streamgc.methods.penalised.group_lasso import group_lasso
from streamgc.methods.penalised.lasso import lasso
from streamgc.methods.penalised.lasso_path import lasso_knots
from streamgc.methods.penalised.ridge import _adjusted, ridge
from streamgc.methods.problem import Problem
from streamgc.systems import score, simulate
from streamgc.systems.sparse_var import NOISES, sparse_var
from streamgc.systems.unknown_lags import unknown_lags
from tests.support.linear import one_link, pairs

SEARCHES = ["lasso++", "group-lasso++"]
CAUTIOUS = ["lasso", "ridge", "group-lasso", *SEARCHES]


def by_term(coefficients):
    return coefficients.transpose(1, 2, 0).reshape(len(coefficients), -1)


def centred(samples, order=4):
    problem = Problem.of(simulate("s1", samples).data, order)
    return problem, *(part - part.mean(axis=0) for part in problem.design())


@pytest.mark.parametrize("samples", [22, 300])
@pytest.mark.parametrize("penalty", [0.2, 0.02])
def test_the_lasso_is_scikit_learns(samples, penalty):
    problem, terms, targets = centred(samples)
    expected = Lasso(penalty, tol=1e-13, max_iter=10**6).fit(terms, targets).coef_
    fit = lasso(problem, penalty=penalty)
    np.testing.assert_allclose(by_term(fit.coefficients), expected, atol=1e-7)


def test_the_knots_and_covariance_statistics_follow_their_definitions():
    problem, terms, targets = centred(300)
    y = targets[:, 0]
    knots, _, solutions = lars_path(terms, y, method="lasso")
    path, gains = lasso_knots(problem.gram, 0, 100)
    np.testing.assert_allclose(path.penalties / len(y), knots[:-1], atol=1e-9)
    for step in range(1, 5):
        before = terms[:, path.supports[step - 1]]
        without = Lasso(knots[step + 1], tol=1e-13).fit(before, y).predict(before)
        assert gains[step] == pytest.approx(y @ (terms @ solutions[:, step + 1] - without))


@pytest.mark.parametrize("samples", [22, 300])
def test_ridge_is_scikit_learns(samples):
    problem, terms, targets = centred(samples)
    expected = Ridge(0.1 * len(terms)).fit(terms, targets).coef_
    np.testing.assert_allclose(by_term(ridge(problem, penalty=0.1).coefficients), expected)


def test_ridge_takes_the_penalty_that_predicts_best():
    problem, terms, targets = centred(104)

    def loss(penalty):
        model = Ridge(90 * penalty, fit_intercept=False)
        errors = cross_val_predict(model, terms, targets, cv=KFold(10)) - targets
        return np.log((errors**2).sum(axis=0)).sum()

    expected = ridge(problem, penalty=min(np.logspace(-3, 1, 13), key=loss))
    np.testing.assert_allclose(ridge(problem).coefficients, expected.coefficients)


@pytest.mark.parametrize("edge", [0.5, 2.0, 3.0])
def test_the_simultaneous_test_is_that_of_the_largest_of_correlated_normals(edge):
    correlation = 0.8 + 0.2 * np.eye(3)
    inside = stats.multivariate_normal(cov=correlation).cdf([edge] * 3, lower_limit=[-edge] * 3)
    p_value = _adjusted(np.array([edge]), np.linalg.cholesky(correlation), seed=0)
    assert p_value == pytest.approx(1 - inside, abs=4 * np.sqrt(inside * (1 - inside) / 4000))


@pytest.mark.parametrize("method", [*CAUTIOUS, "lasso-covtest"])
def test_the_gas_rate_drives_the_furnace(method, data):
    lines = (data / "gas_furnace/gas-furnace.csv").read_text().splitlines()
    network = analyze(np.loadtxt(lines, delimiter=",", skiprows=1), method)
    assert pairs(network.significant) == {(0, 1)}
    assert network.strength[0, 1] == pytest.approx(0.63, abs=0.1)


def test_ridge_repeats_with_its_seed():
    x = np.random.default_rng(0).standard_normal((200, 30))
    x += 3 * x[:, :1]  # Alike channels, for which the draws beat the bounds.
    fits = (analyze(x, "ridge", 1, seed=seed, penalty=1.0) for seed in (1, 1, 2))
    first, again, other = (fit.p_value for fit in fits)
    np.testing.assert_array_equal(first, again)
    assert (first != other).any()


@pytest.mark.parametrize("samples", [22, 300])
@pytest.mark.parametrize("penalty", [5.0, 0.2, 0.02])
def test_the_group_lasso_meets_its_optimality_conditions(samples, penalty):
    problem, terms, targets = centred(samples)
    solution = by_term(group_lasso(problem, penalty=penalty).coefficients)
    pulls = (targets - terms @ solution.T).T @ terms / len(terms)
    for target, source in np.ndindex(5, 5):
        group, pull = solution[target, source::5], pulls[target, source::5]
        level = penalty / np.sqrt(5 if source == target else 1)
        if group.any():
            np.testing.assert_allclose(pull, level * group / np.linalg.norm(group), atol=1e-7)
        else:
            assert np.linalg.norm(pull) <= level


@pytest.mark.parametrize("method", ["lasso", "ridge", "group-lasso"])
@pytest.mark.parametrize("penalty", [0, -1, np.nan, np.inf, "high", True])
def test_a_bad_penalty_is_refused(method, penalty):
    with pytest.raises(InputError, match="penalty must be"):
        analyze(one_link(), method, penalty=penalty)


@pytest.mark.parametrize("method", [*CAUTIOUS, "lasso-covtest"])
@pytest.mark.parametrize("system", ["s1", "s2"])
def test_true_links_are_found(method, system):
    runs = [simulate(system, 500, seed=seed) for seed in range(5)]
    assert np.mean([score(analyze(r.data, method).significant, r.links).mcc for r in runs]) > 0.9


@pytest.mark.parametrize("method", CAUTIOUS)
@pytest.mark.parametrize("memory", [0, 0.9])
def test_independent_channels_have_no_strength_as_a_rule(method, memory):
    noise = np.random.default_rng(0).standard_normal((30, 300, 5))
    windows = signal.lfilter([1], [1, -memory], noise, axis=1)
    assert sum(analyze(x, method).strength.any() for x in windows) <= 5


def test_a_target_may_have_more_sources_than_the_first_stretch_of_its_path():
    x = np.random.default_rng(0).standard_normal((1500, 51))
    x[1:, 0] += x[:-1, 1:].sum(axis=1)
    for method in ("lasso", "group-lasso", *SEARCHES):
        assert analyze(x, method, 1).significant[1:, 0].all()


@pytest.mark.parametrize("method", SEARCHES)
def test_each_targets_largest_lag_is_found_with_the_weak_link_it_hid(method):
    x = np.random.default_rng(0).standard_normal((1000, 4))
    x[46:, 0] += 10 * x[:-46, 1] + 0.3 * x[43:-3, 2]
    x[7:, 3] += 0.5 * x[:-7, 2]
    network = analyze(x[46:], method, 80)
    assert network.largest_lag.tolist() == [46, 0, 0, 7]
    assert pairs(network.significant) == {(1, 0), (2, 0), (2, 3)}


@pytest.mark.parametrize("method", SEARCHES)
def test_memory_hardly_grows_with_the_bound(method):
    x, peaks = one_link(2000), []
    for bound in (2, 25, 400):
        tracemalloc.start()
        analyze(x, method, bound)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 2 * peaks[1]


@pytest.mark.parametrize("noise", NOISES)
def test_the_sparse_system_has_ten_links_and_noise_as_strong_as_its_signal(noise):
    part = next(sparse_var(np.random.default_rng(0), noise))
    clean = next(sparse_var(np.random.default_rng(0)))
    assert part.links.sum() == 10
    assert part.data.var() / clean.data.var() == pytest.approx(1 + (noise != "none"), rel=0.25)


def test_the_rhythms_of_the_lag_paper_have_their_links_and_lags():
    part = next(unknown_lags(np.random.default_rng(0), "rhythms"))
    network = analyze(part.data, "lasso++", 10)
    assert pairs(network.significant) == pairs(part.links) == {(1, 2), (2, 0)}
    assert network.largest_lag.tolist() == [2, 2, 2]
