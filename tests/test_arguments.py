"""A Python argument has its obvious meaning, or is refused by name."""

import numpy as np
import pytest

from streamgc import InputError, SequentialTest, analyze
from streamgc.river import GrangerTransformer
from streamgc.sequential.planner import plan
from streamgc.systems import simulate
from tests.support.linear import one_link

X = one_link(200)
TEST = "order alpha memory hop guard conditional min_effect"
CALLS = [
    (analyze, {"x": X, "rate": 100}, "method order alpha channels rate seed bands"),
    (analyze, {"x": X}, "reversal_check diagnose progress executor"),
    (analyze, {"x": X, "method": "lasso"}, "penalty"),
    (analyze, {"x": X, "method": "ridge"}, "penalty"),
    (analyze, {"x": X, "method": "top-down-lag"}, "criterion"),
    (analyze, {"x": X, "method": "surrogate"}, "surrogates kind instantaneous hidden max_rows"),
    (analyze, {"x": X, "method": "pte"}, "surrogates neighbours max_rows"),
    (analyze, {"x": X, "method": "pmime"}, "surrogates neighbours max_rows"),
    (SequentialTest, {"channels": ["a", "b"]}, f"channels {TEST}"),
    (GrangerTransformer, {}, TEST),
    (plan, {"effect": 0.1}, "effect order channels alpha power min_effect"),
    (simulate, {"name": "s4", "samples": 9}, "name samples seed channels coupling"),
    (simulate, {"name": "switching", "samples": 9}, "channels period"),
    (simulate, {"name": "sequential", "samples": 9}, "coupling snr"),
    (simulate, {"name": "sparse-var", "samples": 9}, "noise own_past"),
    (simulate, {"name": "unknown-lags", "samples": 9}, "structure"),
]


@pytest.mark.parametrize(
    ("call", "given", "name"), [(*call, name) for *call, names in CALLS for name in names.split()]
)
def test_nonsense_is_refused(call, given, name):
    for value in (
        "no",
        np.nan,
        -(10**400),
        1j,
        object(),
        [[0.5]],
        np.full((2, 2), -0.5),
        {"a", "b"},
    ):
        with pytest.raises(InputError):
            call(**given | {name: value})


@pytest.mark.parametrize("bands", [[(8, 13)], (8, 13), np.array([[8, 13]]), {"8-13": "8-13"}])
def test_a_bare_range_is_a_band(bands):
    found, named = (analyze(X, rate=100, bands=each).bands["pdc"] for each in (bands, "alpha"))
    assert np.array_equal(found["8-13"], named["alpha"])


def test_numpy_scalars_and_ones_are_taken():
    test = SequentialTest(np.array(["a", "b"]), np.int8(2), guard=np.False_, conditional=1)
    assert "guard=False" in repr(test)
    assert "conditional=True" in repr(test)
    assert simulate("switching", np.int64(9), channels=np.int64(4)).data.shape == (9, 4)
