import numpy as np

from streamgc.links import terms
from streamgc.links.screening import distant_lags
from streamgc.links.terms import Past, Term, spans

STARTS = np.repeat([0, 3, 50, 4200], [3, 47, 4150, 800])
TERMS = [Term(1, *span) for span in [*spans(128), (300, 300)]]


def test_a_term_is_the_mean_of_its_lags_and_never_spans_a_gap():
    values, rows = np.random.default_rng(0).standard_normal((2, 5000)), np.arange(5000)
    expected = [
        np.mean([values[k, np.maximum(rows - lag, STARTS)] for lag in range(near, far + 1)], axis=0)
        for k, near, far in TERMS
    ]
    assert np.allclose(Past(values, STARTS).matrix(TERMS), expected)


def test_pieces_make_up_the_matrix(monkeypatch):
    monkeypatch.setattr(terms, "PIECE_VALUES", 1)
    past, first = (
        Past(np.random.default_rng(0).standard_normal((2, 5000)), STARTS),
        np.ones((1, 5000)),
    )
    pieces = [piece for _, piece in past.pieces(TERMS, first)]
    assert len(pieces) == 10
    assert np.allclose(np.hstack(pieces), past.matrix(TERMS, first))


def test_a_distant_lag_is_found_in_one_direction_only():
    errors = np.random.default_rng(0).standard_normal((3, 4000))
    errors[2, 333:] -= 0.2 * errors[0, :-333]
    errors /= np.linalg.norm(errors, axis=1, keepdims=True)
    found = distant_lags(errors, np.arange(4000), ~np.eye(3, dtype=bool))
    assert found == {0: [], 1: [], 2: [Term(0, 333, 333)]}
