import numpy as np
import pytest

from streamgc import InputError
from streamgc.methods.preparation import signals
from streamgc.methods.problem import Problem
from streamgc.stats.gram import by_pair, lagged_gram
from streamgc.stats.products import lagged_products


def assert_is_gram(gram, x, rows, order):
    z = np.hstack([x[rows - lag] for lag in range(order + 1)])
    channels, centred = x.shape[1], z - z.mean(axis=0)
    whole = centred.T @ centred
    assert gram.count == len(rows)
    np.testing.assert_allclose(gram.means.ravel(), z.mean(axis=0), atol=1e-12)
    np.testing.assert_allclose(gram.xx, whole[channels:, channels:], atol=1e-9)
    np.testing.assert_allclose(gram.xy, whole[:channels, channels:], atol=1e-9)
    np.testing.assert_allclose(gram.yy, whole.diagonal()[:channels], atol=1e-9)


@pytest.mark.parametrize("in_pieces", [False, True])
@pytest.mark.parametrize("missing", [0, 0.02])
@pytest.mark.parametrize(("channels", "order"), [(2, 1), (3, 7), (50, 4)])
def test_gram_equals_the_product_of_the_lagged_design(
    channels, order, missing, in_pieces, monkeypatch
):
    if in_pieces:
        monkeypatch.setattr(signals, "_PIECE_VALUES", 64)
    random = np.random.default_rng(1)
    x = random.standard_normal((2500, channels)).cumsum(axis=0)
    x[random.random(len(x)) < missing, 1] = np.nan
    problem = Problem.of(x, order)
    rows = np.array([t for t in range(order, len(x)) if np.isfinite(x[t - order : t + 1]).all()])
    standard = (x - np.nanmean(x, axis=0)) / np.nanstd(x, axis=0)

    np.testing.assert_array_equal(problem.rows, rows)
    assert_is_gram(problem.gram, standard, rows, order)
    some = rows[random.random(len(rows)) < 0.7]
    assert_is_gram(problem.gram_at(1, some), standard, some, 1)
    past, present = problem.design()
    np.testing.assert_allclose(past[:, -channels:], standard[rows - order], atol=1e-12)
    np.testing.assert_allclose(present, standard[rows], atol=1e-12)


@pytest.mark.parametrize("rows", [965, 966, 988])
def test_wide_products_are_right_however_the_rows_divide(rows):
    x = np.random.default_rng(2).standard_normal((rows, 48))
    expected = [x[5:].T @ x[5 - lag : rows - lag] for lag in range(6)]
    np.testing.assert_allclose(lagged_products(x, 5), expected, atol=1e-10)


def test_terms_are_numbered_lag_by_lag():
    terms = np.arange(3 * 6).reshape(3, 6)
    assert by_pair(terms)[2, 0, 1] == terms[0, 1 * 3 + 2]


def test_a_matrix_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match="Lower the order"):
        lagged_gram([], 1000, 500)
