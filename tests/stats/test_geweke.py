import pickle

import numpy as np
import pytest
from mne_connectivity import spectral_connectivity_epochs
from mne_connectivity.spectral.epochs_multivariate import _GCEst

from streamgc import analyze
from streamgc.stats.geweke import spectral_granger
from tests.support.linear import autoregress

CIRCLE = (np.arange(256) + 0.5) / 256


def random_model(channels, seed):
    rng = np.random.default_rng(seed)
    mixing = np.eye(channels) + 0.3 * rng.standard_normal((channels, channels))
    return 0.15 * rng.standard_normal((channels, channels, 3)), mixing @ mixing.T


def transfer(coefficients, frequencies):
    """(frequencies, target, source)."""
    phases = np.exp(-2j * np.pi * np.outer(np.arange(1, coefficients.shape[2] + 1), frequencies))
    return np.linalg.inv(np.eye(len(coefficients)) - (coefficients @ phases).T)


def chain():
    coefficients = np.zeros((3, 3, 2))
    coefficients[0, 0] = 2 * 0.9 * np.cos(0.2 * np.pi), -0.81
    coefficients[0, 1, 0] = coefficients[1, 2, 1] = 0.5
    return coefficients


def test_two_channels_match_the_closed_form():
    a, b, c = 0.8, 0.3, 0.6
    spectra, _ = spectral_granger(np.array([[[a], [c]], [[0], [b]]]), np.eye(2), CIRCLE)
    expected = np.log1p(c**2 / (1 - 2 * a * np.cos(2 * np.pi * CIRCLE) + a**2))
    np.testing.assert_allclose(spectra[0, 1], expected, atol=1e-8)
    assert not spectra[1, 0].any()


@pytest.mark.parametrize("seed", range(3))
def test_the_mean_over_frequency_is_the_index_of_a_long_regression_without_the_source(seed):
    coefficients, noise = random_model(4, seed)
    spectra, index = spectral_granger(coefficients, noise, CIRCLE)
    np.testing.assert_allclose(spectra.mean(axis=2), index, atol=1e-7)
    h = transfer(coefficients, np.arange(512) / 512)
    moments = np.fft.ifft(h @ noise @ h.conj().mT, axis=0).real[:, 1:, 1:]
    lags = np.arange(1, 41)
    past = moments[lags - lags[:, None]].transpose(0, 2, 1, 3).reshape(120, 120)
    cross = np.hstack(moments[lags])
    reduced = moments[0] - cross @ np.linalg.solve(past, cross.T)
    np.testing.assert_allclose(
        index[0, 1:], np.log(reduced.diagonal() / noise.diagonal()[1:]), atol=1e-7
    )


@pytest.mark.parametrize("seed", range(3))
def test_the_same_model_gives_what_mne_connectivity_gives(seed):
    coefficients, noise = random_model(2, seed)
    frequencies, estimator = CIRCLE[:128], _GCEst.__new__(_GCEst)
    estimator.freqs, estimator.n_jobs = frequencies, 1
    first = np.hstack(coefficients.transpose(2, 1, 0))[None]
    state, gain = estimator._full_var_to_iss(first)
    estimator.n_freqs = estimator.n_steps = len(frequencies)
    theirs = estimator._iss_to_ugc(
        A=state, C=first, K=gain, V=noise[None], seeds=np.array([0]), targets=np.array([1])
    )
    grid = np.linspace(0, 0.5, len(frequencies))
    np.testing.assert_allclose(
        spectral_granger(coefficients, noise, grid)[0][0, 1], theirs.ravel(), atol=1e-7
    )


@np.errstate(divide="ignore")
def test_the_same_trials_give_about_what_mne_connectivity_estimates():
    trials = autoregress(chain()[:2, :2], 20_000).reshape(40, 500, 2)
    theirs = spectral_connectivity_epochs(
        trials.transpose(0, 2, 1),
        method="gc",
        indices=([[0]], [[1]]),
        sfreq=100,
        mode="fourier",
        fmin=0.0,
        gc_n_lags=6,
        verbose="error",
    )
    ours = analyze(trials, "full", 2, rate=100, spectrum=True).spectrum.granger_at(theirs.freqs)
    assert np.abs(ours[0, 1] - theirs.get_data()[0]).mean() < 0.1 * ours[0, 1].mean()


@pytest.mark.parametrize("method", ["mbts-refined", "full", "pairwise"])
def test_a_chain_shows_its_links_at_the_rhythm_and_not_the_indirect_one(method):
    x = autoregress(chain(), 5000) * [1e-6, 1, 1e3]
    x[::500, 2] = np.nan
    network = pickle.loads(pickle.dumps(analyze(x, method, rate=100, bands="alpha,gamma")))
    spectrum, bands = network.spectrum, network.bands["granger"]
    assert spectrum.frequencies[spectrum.granger[0, 1].argmax()] == pytest.approx(10, abs=1)
    assert bands["alpha"][0, 1] > 10 * bands["gamma"][0, 1]
    assert spectrum.granger[0, 2].max() < 0.02 < spectrum.granger[1, 2].min()
    assert spectrum.dtf[0, 2].max() > 0.5
    assert spectrum.pdc.shape == spectrum.granger.shape
    assert network.to_dataframe()["granger_alpha"][0] == bands["alpha"][0, 1]


def test_the_mean_over_frequency_is_the_strength_of_a_full_model_with_lags_to_spare():
    network = analyze(autoregress(chain(), 5000), "full", 12, rate=2, bands={"all": (0, 1)})
    mean = np.trapezoid(network.spectrum.granger, network.spectrum.frequencies)
    np.testing.assert_allclose(mean, network.spectrum.index, atol=1e-6)
    np.testing.assert_allclose(mean, network.strength, atol=0.005)


def test_random_walks_exact_copies_and_dead_channels_have_finite_spectra():
    x = np.random.default_rng(0).standard_normal((502, 2)).cumsum(axis=0)
    x = np.c_[x[2:], x[:-2, 0], 2 * x[2:, 0], np.ones(500)]
    granger = analyze(x, spectrum=True).spectrum.granger
    assert np.isfinite(granger).all()
    assert granger[0, 2].min() > 10
    np.testing.assert_equal(granger[3, 2], granger[0, 2])
    assert not granger[4].any()
