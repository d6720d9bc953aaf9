import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, firwin, lfilter, sosfilt

from streamgc import analyze, find_links
from streamgc.channels.cycles import latest_spectrum
from streamgc.channels.diagnose import diagnose
from streamgc.channels.hum import find_hum, remove_hum
from tests.support.signals import drive, noise, pairs


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def swelling_hum(rng, rows, rate, hertz, channels=4, width=0.25):
    """A line of variance 1 whose size and phase wander, at its own phase in each channel."""
    shocks = rng.standard_normal((2 * rows, 2)) @ [1, 1j]
    envelope = sosfilt(butter(2, width, fs=rate, output="sos"), shocks)[rows:, None]
    turns = hertz * np.arange(rows)[:, None] / rate + rng.random(channels)
    hum = (envelope * np.exp(2j * np.pi * turns)).real
    return hum / hum.std()


def hum_in(x, rate):
    return find_hum(x.T, np.array([[0, len(x)]]), latest_spectrum(x.T), rate)


def warning(x, rate, **settings):
    (found,) = (w for w in diagnose(x, "abcd", 5, rate, **settings) if w.kind == "mains_hum")
    return found.message


@pytest.mark.parametrize(("rate", "mains"), [(100, 60), (128, 60), (125, 60), (256, 50), (500, 60)])
def test_hum_that_swells_and_wanders_is_no_link(rng, rate, mains):
    x = drive(noise(rng, 6000, 4, 0.8), 0, 1, lag=2) + 3 * swelling_hum(rng, 6000, rate, mains)
    found = find_links(x, rate)
    assert pairs(found.links) == {(0, 1)}
    assert f"mains hum at {mains} Hz is taken out" in found.prepared["ch2"]
    assert warning(x, rate).endswith(f"notch:{min(mains, rate - mains)}.")


@pytest.mark.parametrize(("rate", "seconds"), [(250, 1), (128, 2), (1000, 0.4), (200, 0.25)])
def test_hum_is_found_in_trials_though_its_phase_jumps(rng, rate, seconds):
    rows = round(rate * seconds)
    x = drive(noise(rng, 80 * rows, 4, 0.8), 0, 1).reshape(80, rows, 4)
    turns = 50.02 * np.arange(rows)[:, None] / rate + rng.random((80, 1, 1)) + rng.random(4)
    x += 3 * np.sin(2 * np.pi * turns)
    assert pairs(find_links(x, rate).links) == {(0, 1)}
    (found,) = (w for w in analyze(x, rate=rate).warnings if w.kind == "mains_hum")
    assert found.message.endswith('filter="notch:50".')
    after = analyze(x, rate=rate, filter="notch:50", alpha=0.001)
    assert pairs(after.links) == {(0, 1)}
    assert "mains_hum" not in {w.kind for w in after.warnings}


def test_harmonics_show_hum_that_an_amplifier_has_notched(rng):
    x = noise(rng, 8000, 4) + sum(swelling_hum(rng, 8000, 1000, hertz) for hertz in (150, 350))
    found = hum_in(x, 1000)
    assert (found.mains, found.lines) == (50, pytest.approx([0.05, 0.15, 0.35]))
    assert not find_links(x, 1000).links


def test_a_rhythm_stays_though_a_harmonic_would_fold_onto_it(rng):
    """At 160 Hz the third harmonic of 50 Hz is seen at 10 Hz."""
    x = noise(rng, 8000, 4) + swelling_hum(rng, 8000, 160, 50)
    x += lfilter([0.3], [1, -1.96 * np.cos(np.pi / 8), 0.9604], noise(rng, 8000, 4, 0), axis=0)
    assert hum_in(x, 160).lines == [50 / 160]


@pytest.mark.parametrize("rows", [300, 2000, 12_000])
def test_resonances_band_edges_and_other_tones_are_no_hum(rng, rows):
    white = rng.standard_normal((rows + 500, 16))
    for x in (
        lfilter([1], [1, -1.9 * np.cos(2 * np.pi * 50 / 400), 0.9025], white, axis=0),
        lfilter(firwin(101, 55, fs=400), [1], white, axis=0),
        white + np.sin(2 * np.pi * 55 * np.arange(len(white)) / 400)[:, None],
    ):
        assert hum_in(x[500:], 400) is None


def test_a_drift_neither_hides_hum_nor_leaks_into_what_is_taken_out(rng):
    clean = noise(rng, 8000, 4) + 3000 * np.sin(np.arange(8000) / 900)[:, None]
    x = clean + 2 * swelling_hum(rng, 8000, 500, 50)
    remove_hum(x.T, np.ones(4, dtype=bool), np.zeros(8000, dtype=int), hum_in(x, 500), 500)
    assert np.std(x - clean) < 0.25


def test_a_stream_is_told_to_notch_from_its_first_rows():
    x = noise(np.random.default_rng(0), 256, 4) + 3 * np.sin(np.arange(256) * np.pi / 2.5)[:, None]
    assert warning(x, 250).endswith("season:5.")
    assert warning(x, 250, goes_on=True).endswith("notch:50.")


def test_the_broad_line_of_a_real_recording(data):
    x = pd.read_csv(data / "faults/normal-eeg/eeglab.csv.gz", nrows=18_000).to_numpy()[:, 1:]
    apart = np.column_stack([x[3000 * k : 3000 * (k + 1), 5 * k] for k in range(6)]).astype(float)
    found = find_links(apart, 128)
    assert not found.links
    assert "mains hum at 60 Hz" in found.prepared["ch3"]
    assert warning(apart[:2048, :4], 128).endswith("notch:60.")
