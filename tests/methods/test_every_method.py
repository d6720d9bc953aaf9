"""What holds for every registered method, on good signals and on those that break Granger tools."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from streamgc import InputError, analyze
from streamgc.methods.registry import METHODS, rows_needed
from tests.support.linear import one_link

CHEAP = {"surrogate": {"hidden": 1}, "pmime": {"surrogates": 20}}
DEPEND_ON_COLUMN_ORDER = {"top-down-lag", "top-down-var", "bottom-up-lag", "bottom-up-var"}
RANDOM = {"ridge", "surrogate", "pte", "pmime"}
X = one_link(200)
X.flags.writeable = False


@pytest.fixture(scope="module", params=METHODS)
def method(request):
    return request.param


@pytest.fixture(scope="module")
def fit(method):
    def fit(x, **settings):
        network = analyze(x, method, 2, **CHEAP.get(method, {}), **settings)
        assert_sound(network)
        return network

    return fit


@pytest.fixture(scope="module")
def clean(fit):
    return fit(X)


def assert_sound(network):
    channels = len(network.channels)
    blank = np.eye(channels, dtype=bool)
    for pair, reason in network.untestable.items():
        assert reason
        blank[pair] = True
    assert network.selected.shape == (channels, channels, network.order)
    assert network.significant.dtype == network.selected.dtype == bool
    assert np.isfinite([network.strength, network.score]).all()
    assert (network.strength >= 0).all()
    assert not network.strength[blank].any()
    assert not network.significant[blank].any()
    assert (
        np.isnan(network.p_value).all() or ((network.p_value >= 0) & (network.p_value <= 1)).all()
    )
    assert network.coefficients is None or np.isfinite(network.coefficients).all()
    assert ((network.largest_lag >= 0) & (network.largest_lag <= network.order)).all()


def assert_same(network, expected, channels=(0, 1, 2), tolerance=0.0):
    among = np.ix_(channels, channels)
    np.testing.assert_array_equal(network.significant[among], expected.significant)
    np.testing.assert_allclose(network.strength[among], expected.strength, rtol=0, atol=tolerance)


def involving(channel, channels=4):
    return {
        (i, j) for i in range(channels) for j in range(channels) if (i == channel) != (j == channel)
    }


def test_the_strongest_link_is_the_true_one(clean, method):
    assert (clean.method, clean.samples) == (method, len(X))
    assert (clean.links[0].source, clean.links[0].target) == ("ch0", "ch1")
    assert 2 in clean.links[0].lags
    assert clean.score.argmax() == 1


def test_results_repeat_on_an_executor_and_report_progress(fit, clean):
    x, steps = np.asfortranarray(X), []
    with ThreadPoolExecutor(2) as executor:
        network = fit(x, executor=executor, progress=lambda *step: steps.append(step))
    np.testing.assert_array_equal(x, X)
    x[:] = 0
    assert_same(network, clean)
    assert str(network) == str(clean)
    assert all(0 <= done <= total for done, total in steps)
    assert not steps or steps[-1][0] == steps[-1][1]


def test_results_pickle(clean):
    assert_same(pickle.loads(pickle.dumps(clean)), clean)


def test_units_and_offsets_do_not_matter(fit, clean, method):
    network = fit(X * [1e-6, 1e6, 1] + [0, 0, 1e6])
    assert_same(network, clean, tolerance=1e-3 if method in RANDOM else 1e-6)


def test_the_order_of_the_channels_does_not_matter(fit, clean, method):
    network = fit(X[:, [2, 0, 1]])
    assert network.significant[1, 2]
    if method not in DEPEND_ON_COLUMN_ORDER | RANDOM:
        assert_same(network, clean, channels=(1, 2, 0), tolerance=1e-4)


@pytest.mark.parametrize(("value", "reason"), [(0.1, "is constant"), (np.nan, "has no values")])
def test_a_dead_channel_is_untestable_and_disturbs_nothing(fit, clean, value, reason):
    network = fit(np.insert(X, 1, value, axis=1))
    assert network.untestable == dict.fromkeys(involving(1), f"ch1 {reason}")
    assert_same(network, clean, channels=(0, 2, 3), tolerance=1e-9)


def test_a_channel_that_comes_alive_is_tested(fit):
    x = X.copy()
    x[:60, 0] = 0
    network = fit(x)
    assert network.significant[0, 1]
    assert not network.untestable


def test_a_long_freeze_of_every_channel_is_no_evidence(fit):
    network = fit(np.vstack([np.zeros((5000, 3)), X]))
    assert network.significant[0, 1]
    assert "frozen" in {note.kind for note in network.notes}
    assert_same(network, fit(np.vstack([np.zeros((1, 3)), np.full((4999, 3), np.nan), X])))


def test_copies_are_not_linked_and_share_their_links_in_either_order(fit, clean):
    first, last = (fit(np.insert(X, place, 10 * X[:, 0], axis=1)) for place in (0, 3))
    assert set(first.untestable) == {(0, 1), (1, 0)}
    assert set(last.untestable) == {(0, 3), (3, 0)}
    assert_same(first, last, channels=(1, 2, 3, 0), tolerance=1e-3)
    assert_same(last, clean, channels=(3, 1, 2), tolerance=1e-9)


@pytest.mark.parametrize("precision", [np.float64, np.float32])
def test_an_average_reference_is_noted(fit, precision):
    network = fit((X - X.mean(axis=1, keepdims=True)).astype(precision))
    assert "dependent_channels" in {note.kind for note in network.notes}


def test_an_exact_delayed_copy_is_a_link_of_capped_strength(fit):
    network = fit(np.column_stack([X[1:, 0], X[:-1, 0]]))
    assert network.significant[0, 1]
    assert network.strength[1, 0] < network.strength[0, 1] < 28


def test_two_impulses_are_untestable(fit):
    x = np.zeros((max(21, rows_needed("pte", 2, 2)), 2))
    x[8, 0] = x[10, 1] = 1
    assert set(fit(x).untestable) == {(0, 1), (1, 0)}


def test_infinities_and_absurd_spikes_are_gaps(fit):
    gappy, faulty = X.copy(), X.copy()
    places = [50, 90, 130], [0, 1, 2]
    gappy[places], faulty[places] = np.nan, (np.inf, 1e30, np.nan)
    network = fit(faulty)
    assert network.significant[0, 1]
    assert [note.channels for note in network.notes if note.kind == "spikes"] == [("ch1",)]
    assert_same(network, fit(gappy), tolerance=1e-9)


def test_a_channel_that_goes_missing_leaves_the_others_their_rows(fit, clean, method):
    dying = np.where(np.arange(len(X)) < 6, np.arange(len(X)) ** 2, np.nan)
    network = fit(np.column_stack([X, dying]))
    assert set(network.untestable) == involving(3)
    assert f"gaps leave {4 - METHODS[method].extra_lags} usable rows" in network.untestable[0, 3]
    assert_same(network, clean, tolerance=1e-9)


def test_too_few_rows_are_refused_with_the_number_that_works(fit, method):
    needed = rows_needed(method, 3, 2)
    with pytest.raises(InputError, match=f"at least {needed} rows"):
        fit(X[: needed - 1])
    assert fit(X[:needed]).samples == needed


def test_an_unknown_option_is_refused(fit):
    with pytest.raises(InputError, match="no option 'colour'"):
        fit(X, colour=3)
