from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import signal, stats
from statsmodels.tsa.api import VAR
from statsmodels.tsa.stattools import grangercausalitytests

from streamgc import InputError, analyze
from streamgc.systems import score, simulate
from tests.naive import ols
from tests.support.linear import one_link, pairs

SELECTIONS = {
    "mbts": ols.mbts,
    "bts": ols.bts,
    "top-down-lag": partial(ols.top_down, by_lag=True),
    "top-down-var": partial(ols.top_down, by_lag=False),
    "bottom-up-lag": partial(ols.bottom_up, by_lag=True),
    "bottom-up-var": partial(ols.bottom_up, by_lag=False),
    "full": lambda x, order, target: ols.up_to([order] * x.shape[1]),
}


def model_of(network, target):
    return [(k, lag) for k in range(len(network.channels)) for lag in network.lags(k, target)]


def mean_mcc(method, system, samples, order, runs):
    runs = (simulate(system, samples, seed=seed) for seed in range(runs))
    return np.mean(
        [score(analyze(run.data, method, order).significant, run.links).mcc for run in runs]
    )


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", SELECTIONS)
def test_terms_indexes_and_coefficients_equal_plain_least_squares(method, seed):
    x = simulate("S1", 90, seed=seed).data * [1, 30, 0.02, 1, 5] + [0, 100, 3, -8, 0]
    network = analyze(x, method, 4)
    for target in range(5):
        model = sorted(SELECTIONS[method](x, 4, target))
        assert model_of(network, target) == model
        fitted = [network.coefficients[k, target, lag - 1] for k, lag in model]
        np.testing.assert_allclose(fitted, ols.regress(x, 4, target, model)[1], rtol=1e-7)
        for source in set(range(5)) - {target}:
            found = network.strength[source, target], network.p_value[source, target]
            assert found == pytest.approx(ols.cgci(x, 4, target, model, source), rel=1e-7, abs=0)


def test_pruning_can_go_by_akaikes_criterion():
    x = simulate("S2", 60, seed=1).data
    network = analyze(x, "top-down-var", criterion="aic")
    for target in range(4):
        model = ols.prune(x, 5, target, ols.up_to([5] * 4), by_lag=False, criterion=ols.aic)
        assert model_of(network, target) == model
    with pytest.raises(InputError, match="'bic' or 'aic'"):
        analyze(x, "top-down-var", criterion="fpe")


def test_pairwise_equals_statsmodels():
    x = simulate("S2", 300, seed=1).data
    network = analyze(x, "pairwise", 5)
    for source, target in pairs(~np.eye(4, dtype=bool)):
        f, p_value, spare, _ = grangercausalitytests(x[:, [target, source]], [5])[5][0]["ssr_ftest"]
        assert np.expm1(network.strength[source, target]) * spare / 5 == pytest.approx(f)
        assert network.p_value[source, target] == pytest.approx(p_value, rel=1e-7, abs=0)


def test_full_equals_statsmodels():
    x = simulate("S2", 300, seed=1).data
    network, model = analyze(x, "full", 5), VAR(x).fit(5)
    for source, target in pairs(~np.eye(4, dtype=bool)):
        f = np.expm1(network.strength[source, target]) * model.df_resid / 5
        assert f == pytest.approx(model.test_causality(target, source).test_statistic)


def test_full_tests_only_what_a_source_adds_to_its_delayed_copy():
    x = one_link()
    x[2:, 2], x[:2, 2] = x[:-2, 0], 0
    x = x[2:]
    network = analyze(x, "full", 3)
    model = [(0, 1), (0, 2), *((k, lag) for k in (1, 2) for lag in (1, 2, 3))]
    found = network.strength[0, 1], network.p_value[0, 1]
    assert found == pytest.approx(ols.cgci(x, 3, 1, model, 0), rel=1e-6, abs=0)


@pytest.mark.parametrize("seed", range(3))
def test_no_single_step_improves_a_refined_model(seed):
    x = simulate("S1", 100, seed=seed).data
    network = analyze(x, "mbts-refined", 4)
    for target in range(5):
        model = model_of(network, target)
        kept = [model, *([term for term in model if term != out] for out in model)]
        added = [[], *([term] for term in ols.up_to([4] * 5) if term not in model)]
        values = [ols.refined_criterion(x, 4, target, old + new) for old in kept for new in added]
        assert np.argmin(values) == 0
        for source in set(range(5)) - {target}:
            strength, p_value = ols.cgci(x, 4, target, model, source)
            ways = stats.binom.pmf(len(network.lags(source, target)), 4, 0.5) * 2**4
            assert network.strength[source, target] == pytest.approx(strength)
            assert network.p_value[source, target] >= min(p_value * ways, 1) * (1 - 1e-9)


@pytest.mark.parametrize(
    ("system", "samples", "order", "floor"),
    [("S1", 100, 5, 0.87), ("S1", 100, 10, 0.81), ("S2", 50, 5, 0.91), ("S2", 100, 5, 0.955)],
)
def test_refined_recovers_the_papers_systems(system, samples, order, floor):
    assert mean_mcc("mbts-refined", system, samples, order, runs=250) >= floor


@pytest.mark.parametrize(("system", "samples", "paper"), [("S1", 100, 0.775), ("S2", 100, 0.955)])
def test_mbts_is_close_to_its_paper(system, samples, paper):
    assert mean_mcc("mbts", system, samples, 5, runs=250) == pytest.approx(paper, abs=0.045)


@pytest.mark.parametrize("memory", [0, 0.9])
def test_refined_seldom_links_independent_channels(memory):
    noise = np.random.default_rng(0).standard_normal((600, 450, 10))
    windows = signal.lfilter([1], [1, -memory], noise, axis=1)[:, 50:]
    assert np.mean([analyze(x).significant.any() for x in windows]) <= 0.08


@pytest.mark.parametrize("method", ["mbts", "mbts-refined", "bts", "bottom-up-var", "pairwise"])
def test_more_terms_than_rows_is_no_obstacle(method):
    network = analyze(one_link(40, channels=60), method)
    assert np.isfinite([network.strength, network.p_value]).all()


def test_gas_rate_drives_carbon_dioxide(data):
    network = analyze(pd.read_csv(data / "gas_furnace/gas-furnace.csv"), "mbts")
    [link] = network.links
    assert (link.source, link.target) == ("InputGasRate", "CO2")
    assert link.strength == pytest.approx(0.63, abs=0.01)


@pytest.mark.parametrize("method", ["mbts", "mbts-refined"])
def test_network_strength_marks_the_seizure(data, method):
    eeg = pd.read_csv(data / "eeg_michigan/eeg_21ch_100hz.csv")
    x = eeg.drop(columns=["SP1", "SP2", "Cz"]).to_numpy()
    before, during = (
        np.array([analyze(x[t : t + 400], method, 3).network_strength for t in starts])
        for starts in (range(0, 32601, 200), range(35500, 41601, 200))
    )
    assert (during[:, None] > before).mean() >= 0.97


@pytest.mark.parametrize("method", ["mbts", "mbts-refined", "pairwise", "full"])
def test_rank_deficient_recordings_give_finite_results(data, method):
    ecog = pd.read_csv(data / "ecog_pt01/pt01_84ch_1000hz.csv").drop(columns="time")
    normal, faulty = (np.loadtxt(data / f"tep/{name}_te.dat") for name in ("d00", "d06"))
    for x in (ecog, normal, faulty, faulty[500:900]):
        network = analyze(x, method)
        assert np.isfinite([network.strength, network.p_value]).all()
        assert np.isfinite(network.coefficients if network.coefficients is not None else 0).all()
        assert "dependent_channels" in {note.kind for note in network.notes}
