"""`surrogate` on one pair, against the same networks in scikit-learn."""

import math
import time
import warnings

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPRegressor

from benchmarks.speed.comparison import Comparison, best_time
from streamgc import Network, analyze
from streamgc.methods.nonlinear.surrogate import CROSS_EPOCHS, SELF_EPOCHS, whitened
from streamgc.stats.arrays import Floats
from streamgc.systems import simulate

SAMPLES, ORDER, SURROGATES = 1000, 4, 99


def _residual(series: Floats, target: Floats, epochs: int) -> Floats:
    """L-BFGS is scikit-learn's quickest solver for networks this small."""
    past = whitened(np.array([series[ORDER - lag : -lag] for lag in range(1, ORDER + 1)])).T
    network = MLPRegressor(
        hidden_layer_sizes=(3,),
        activation="tanh",
        solver="lbfgs",
        alpha=0,
        max_iter=epochs,
        random_state=0,
    )
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        return target - network.fit(past, target).predict(past)


def _theirs(source: Floats, target: Floats) -> tuple[float, float]:
    """The p-value and the strength."""
    rng, left = np.random.default_rng(0), _residual(target, target[ORDER:], SELF_EPOCHS)
    sources = [source, *(rng.permutation(source) for _ in range(SURROGATES))]
    errors = np.log([_residual(each, left / left.std(), CROSS_EPOCHS).var() for each in sources])
    return float(np.mean(errors <= errors[0])), float(errors[1:].mean() - errors[0])


def compare() -> list[Comparison]:
    # Each channel drives the other, so neither direction stops early: 202 networks a side.
    data = simulate("ar2", SAMPLES).data
    x, y = ((data - data.mean(axis=0)) / data.std(axis=0)).T

    def ours() -> Network:
        return analyze(data, "surrogate", ORDER, surrogates=SURROGATES, kind="permutation")

    network, start = ours(), time.process_time()
    answers = {(0, 1): _theirs(x, y), (1, 0): _theirs(y, x)}
    theirs = time.process_time() - start
    for pair, (p_value, strength) in answers.items():
        same = math.isclose(network.p_value[pair], p_value)
        if not same or abs(network.strength[pair] - strength) > 0.02:
            raise AssertionError(f"scikit-learn finds p = {p_value}, strength {strength}: {pair}.")
    return [
        Comparison(
            work="`surrogate`, one pair both ways, 1,000 samples, 99 permutations",
            against="scikit-learn MLPRegressor (L-BFGS)",
            ours=best_time(ours),
            theirs=theirs,
            agreement="the same p-values; strengths within 0.02",
            floor=20,
            aim=100,
        )
    ]
