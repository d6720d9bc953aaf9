import numpy as np
import pytest

from streamgc import InputError, analyze
from streamgc.stats.bands import EEG_BANDS, parse_bands
from streamgc.stats.spectral import band_averages, directed_spectra
from tests.support.linear import autoregress

CHAIN = np.array([[0.5, 0.6, 0], [0, -0.3, 0.8], [0, 0, 0.2]])[:, :, None]


def closed_forms(frequency):
    """Of the chain 0 -> 1 -> 2: PDC for 0 -> 1, and DTF for 0 -> 2."""
    own = np.abs(1 - np.array([0.5, -0.3, 0.2]) * np.exp(-2j * np.pi * frequency))
    inflows = np.array([0.6 * 0.8 / (own[0] * own[1]), 0.8 / own[1], 1])
    return 0.6 / np.hypot(own[0], 0.6), inflows[0] / np.linalg.norm(inflows)


@pytest.mark.parametrize("frequency", [0, 0.1, 0.37, 0.5])
def test_pdc_and_dtf_match_their_closed_forms(frequency):
    pdc, dtf = directed_spectra(CHAIN, frequency)
    assert (pdc[0, 1], dtf[0, 2]) == pytest.approx(closed_forms(frequency), rel=1e-12)
    assert pdc[0, 2] == 0
    assert dtf[2, 0] == pytest.approx(0, abs=1e-15)


@pytest.mark.parametrize("method", ["mbts-refined", "full", "pairwise"])
def test_band_averages_of_a_fit_approach_the_closed_forms(method):
    network = analyze(autoregress(CHAIN, 20000), method, 2, rate=100, bands={"beta": (13, 30)})
    expected = np.mean([closed_forms(hertz / 100) for hertz in np.linspace(13, 30, 200)], axis=0)
    found = network.bands["pdc"]["beta"][0, 1], network.bands["dtf"]["beta"][0, 2]
    assert found == pytest.approx(expected, abs=0.015)


def test_a_band_stops_at_half_the_rate():
    cut, within = (band_averages(CHAIN, {"g": (30, high)}, 80)["pdc"]["g"] for high in (45, 40))
    np.testing.assert_array_equal(cut, within)


def test_a_pole_on_the_frequency_gives_finite_measures():
    assert np.isfinite(directed_spectra(np.eye(2)[:, :, None], 0.0)).all()


def test_bands_are_read_by_name_or_range():
    assert parse_bands(["Alpha", "mu: 8-12.5"]) == {"alpha": (8, 13), "mu": (8, 12.5)}
    assert parse_bands(["eeg"]) == EEG_BANDS


@pytest.mark.parametrize("spec", ["alfa", "mu:13-8", "mu:8", "mu:a-b", ":1-2", "mu:1-inf"])
def test_a_bad_band_is_refused_with_an_example(spec):
    with pytest.raises(InputError, match="8-13"):
        parse_bands([spec])
