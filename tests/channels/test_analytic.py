import numpy as np
import pytest
from scipy.signal import butter, hilbert, lfilter, sosfiltfilt

from streamgc import SequentialTest, State, analyze
from streamgc.channels.analytic import analytic_signals
from tests.support.signals import noise


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def circular(rng, rows=1500):
    return rng.standard_normal((rows, 2, 2)) @ [1, 1j]


def test_both_complex_tests_warn_and_the_sequential_one_holds_its_level():
    called = 0
    for seed in range(6):
        z = hilbert(noise(np.random.default_rng(seed), 4000, 2), axis=0)[1000:2500]
        test = SequentialTest(["a", "b"])
        called += any(change.state == State.CAUSAL for change in test.update(z))
        for result in test, analyze(z, "pairwise", channels=["a", "b"]):
            assert ("analytic_signal", ("a", "b")) in [
                (w.kind, w.channels) for w in result.warnings
            ]
    assert called <= 1


def test_one_side_is_seen_to_be_empty_in_a_band_in_trials_and_on_either_side(rng):
    x = noise(rng, 3000, 2)
    alpha = sosfiltfilt(butter(4, [8, 13], "band", fs=250, output="sos"), x, axis=0)
    for z in hilbert(alpha, axis=0), hilbert(x, axis=0).conj(), hilbert(x[:100], axis=0):
        assert analytic_signals(z, "ab")
    trials = hilbert(x.reshape(30, 100, 2), axis=1)
    assert "analytic_signal" in {w.kind for w in analyze(trials, "pairwise").warnings}


@pytest.mark.parametrize("rows", [0, 20, 40, 1500])
def test_other_complex_signals_get_no_such_warning(rng, rows):
    z = circular(rng, rows)
    carrier = z + 100 * np.exp(0.9j * np.arange(rows))[:, None]
    resonant = lfilter([1], [1, -0.99j], z, axis=0)
    for x in z, carrier, resonant, z.real + 0j, z * [0, np.nan], z.cumsum(axis=0):
        assert not analytic_signals(x, "ab")
