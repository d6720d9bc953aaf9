"""Groups, Toda-Yamamoto and complex signals, against independent fits."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats
from statsmodels.multivariate.manova import MANOVA
from statsmodels.tsa.api import VAR
from statsmodels.tsa.tsatools import lagmat

from streamgc import InputError, analyze
from streamgc.methods.registry import METHODS
from tests.support.linear import pairs
from tests.support.misleading import linked, noise

X = linked(np.random.default_rng(0), 300, 6, gain=0.3)
GROUPS = {"a": ["ch0", "ch2"], "b": [1, 3, 4]}


def design(x, lags):
    return sm.add_constant(lagmat(x, lags, trim="both"), prepend=False)


def picking(x, sources, order, lags):
    width = x.shape[1]
    return np.eye(width * lags + 1)[[width * lag + k for lag in range(order) for k in sources]]


@pytest.mark.parametrize("integration", [0, 1, 2])
def test_toda_yamamoto_is_the_wald_test_that_leaves_the_last_lags_out(integration):
    x, lags = X[:, :3].cumsum(axis=0), 2 + integration
    network = analyze(x, "toda-yamamoto", 2, integration=integration)
    for source, target in pairs(~np.eye(3, dtype=bool)):
        fit = sm.OLS(x[lags:, target], design(x, lags)).fit()
        wald = fit.wald_test(picking(x, [source], 2, lags), use_f=True, scalar=True)
        assert network.p_value[source, target] == pytest.approx(wald.pvalue, rel=1e-6)


def test_toda_yamamoto_holds_its_level_on_random_walks_where_the_full_test_does_not():
    walks = np.random.default_rng(0).standard_normal((300, 200, 2)).cumsum(axis=1)
    ours, plain = (
        np.mean([analyze(x, method, 1).p_value[0, 1] < 0.05 for x in walks])
        for method in ("toda-yamamoto", "full")
    )
    assert ours < 0.08 < 0.12 < plain


@pytest.mark.parametrize(("method", "lags"), [("full", 2), ("toda-yamamoto", 3)])
def test_groups_agree_with_a_multivariate_wald_test(method, lags):
    network = analyze(X, method, 2, groups=GROUPS)
    for pair, sources, targets in (((0, 1), [0, 2], [1, 3, 4]), ((1, 0), [1, 3, 4], [0, 2])):
        contrast = picking(X, sources, 2, lags)
        test = MANOVA(X[lags:, targets], design(X, lags)).mv_test([("link", contrast)])
        table = test.results["link"]["stat"]
        trace = table.loc["Hotelling-Lawley trace"]
        assert network.p_value[pair] == pytest.approx(trace["Pr > F"], rel=1e-6)
        assert network.strength[pair] == pytest.approx(-np.log(table.loc["Wilks' lambda", "Value"]))
        if method == "full":
            fit = VAR(X).fit(2)
            wald = fit.test_causality(targets, sources, kind="wald").test_statistic
            assert trace["Value"] * fit.df_resid == pytest.approx(wald)
    assert [(link.source, link.target) for link in network.links] == [("a", "b")]
    assert network.groups == {"a": ("ch0", "ch2"), "b": ("ch1", "ch3", "ch4")}
    assert "1 link among 2 groups" in str(network)


@pytest.mark.parametrize("method", ["full", "pairwise"])
def test_groups_of_one_are_the_usual_test(method):
    network = analyze(X, method, groups={k: k for k in range(6)})
    np.testing.assert_allclose(network.p_value, analyze(X, method).p_value, rtol=1e-6)


def test_copies_and_dead_channels_add_nothing_to_a_group():
    x = np.c_[X, 2 * X[:, 0], -X[:, 1], np.ones((300, 2))]
    network = analyze(x, groups={"a": [0, 2, 6, 8], "b": [1, 3, 4, 7], "c": [9]})
    np.testing.assert_allclose(
        network.p_value[:2, :2], analyze(X, groups=GROUPS).p_value, rtol=1e-5
    )
    assert network.untestable[0, 2] == "every channel of c is constant or missing"


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"groups": {"a": [0]}}, "two or more"),
        ({"groups": {"a": [0], "b": ["Cz"]}}, "no channel 'Cz'"),
        ({"groups": {"a": [0], "b": [0, 1]}}, "twice"),
        ({"groups": {"a": [0], "b": []}}, "no channels"),
        ({"groups": GROUPS, "method": "lasso"}, "cannot test groups"),
        ({"groups": GROUPS, "spectrum": True}, "not for groups"),
        ({"method": "toda-yamamoto", "integration": 3}, "from 0 to 2"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        analyze(X, **settings)


def circular(rng, rows, channels=2):
    return noise(rng, rows, channels, 0) + 1j * noise(rng, rows, channels, 0)


def test_complex_pairs_match_complex_least_squares_with_twice_the_degrees_of_freedom():
    x = circular(np.random.default_rng(0), 200, 3) * [1e-3, 1, 5] + (3 - 2j)
    x[2:, 1] += 300j * x[:-2, 0]
    x[50, 2] = np.nan
    assert "missing: 2 in ch1." in analyze(x, "pairwise", 2).notes[0].message  # Not yet driven.
    network = analyze(x, "pairwise", 2, keep_strays=True)
    for source, target in pairs(~np.eye(3, dtype=bool)):
        columns = [x[2 - lag : 200 - lag, k] for k in (target, source) for lag in (1, 2)]
        z = np.column_stack([x[2:, target], np.ones(198), *columns])
        z = z[np.isfinite(z).all(axis=1) & np.isfinite(x[2:, source])]
        own, both = (np.linalg.lstsq(z[:, 1:end], z[:, 0])[1][0] for end in (4, 6))
        spare = len(z) - 5
        expected = stats.f.sf((own / both - 1) * spare / 2, 4, 2 * spare)
        assert network.p_value[source, target] == pytest.approx(expected, rel=1e-5)
    assert network.score.argmax() == 1


@pytest.mark.parametrize("gain", [0, 0.15j])
def test_complex_alarms_and_detections_follow_the_chi_squared_law(gain):
    """Equations 19 and 20 of Devendra et al. (2023): 2p degrees of freedom, at order 1."""
    rng, runs, found = np.random.default_rng(1), 400, 0
    for _ in range(runs):
        x = circular(rng, 150)
        x[1:, 1] += gain * x[:-1, 0]
        found += analyze(x, "pairwise", 1, diagnose=False).p_value[0, 1] < 0.05
    expected = stats.ncx2.sf(stats.chi2.isf(0.05, 2), 2, 2 * 147 * abs(gain) ** 2 + 1e-9)
    assert abs(found / runs - expected) < 3 * np.sqrt(expected * (1 - expected) / runs)


def test_real_signals_stored_as_complex_keep_their_own_degrees_of_freedom():
    network = analyze((X * np.exp(1j * np.arange(6))).astype(np.complex64), "pairwise")
    np.testing.assert_allclose(network.p_value, analyze(X, "pairwise").p_value, rtol=1e-3)


def test_complex_signals_may_be_filtered_copied_or_constant():
    x = circular(np.random.default_rng(0), 500)
    x[3:, 1] += 0.8j * x[:-3, 0]
    x = np.c_[x.cumsum(axis=0), 1j * x[:, 0].cumsum(), np.full(500, 2j)]
    assert "unit_root" in {warning.kind for warning in analyze(x, "pairwise").warnings}
    network = analyze(x, "pairwise", "auto", filter="difference")
    assert (network.order, pairs(network.significant)) == (3, {(0, 1), (2, 1)})
    assert {(0, 2), (2, 0), (3, 1), (1, 3)} <= set(network.untestable)


@pytest.mark.parametrize("method", [name for name in METHODS if name != "pairwise"])
def test_every_other_method_refuses_complex_signals(method):
    with pytest.raises(InputError, match="Use the method pairwise"):
        analyze(1j * X, method)
