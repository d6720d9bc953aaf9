import mne
import numpy as np
import pandas as pd
import pytest

from streamgc import InputError, analyze, compare
from streamgc.tables.inputs import as_table
from tests.support.commands import streamgc
from tests.support.signals import drive, noise
from tests.support.trials import LINK, pairs, trials


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def windows(x, step, length=200):
    return np.array([x[at : at + length] for at in range(0, len(x) - length + 1, step)])


def kinds(table):
    return {note.kind for note in table.notes}


@pytest.mark.parametrize("step", [150, 100, 20, 1])
def test_windows_of_one_recording_count_each_sample_once(rng, step):
    table = as_table(windows(noise(rng, 1400, 3), step), None, None)
    assert 1400 - 64 <= table.samples <= 1400
    assert kinds(table) == {"trials_cut"}


def test_so_they_do_shuffled_standardised_rounded_and_filtered(rng):
    cut = rng.permutation(windows(noise(rng, 3000, 3), 100) + 50)
    cut = ((cut - cut.mean(axis=1, keepdims=True)) / cut.std(axis=1, keepdims=True)).astype("f4")
    assert as_table(cut, None, 100, filter="highpass:1").samples == 3000


def test_the_link_is_as_strong_and_as_sure_as_in_the_recording(rng):
    x = drive(noise(rng, 6000, 3), 0, 1, 0.1)
    whole, cut = analyze(x, "full"), analyze(windows(x, 100), "full")
    assert pairs(cut) == LINK
    assert np.log(cut.p_value[0, 1]) == pytest.approx(np.log(whole.p_value[0, 1]), rel=0.25)


@pytest.mark.parametrize("then", [lambda e: e, lambda e: e.resample(160), lambda e: e[::-1]])
def test_epochs_are_cut_apart_by_their_events(rng, then):
    with mne.use_log_level("error"):
        raw = mne.io.RawArray(1e-5 * noise(rng, 5000, 3, 0.9).T, mne.create_info(3, 250, "eeg"))
        epochs = then(mne.make_fixed_length_epochs(raw, 2, overlap=1, preload=True))
    assert as_table(epochs, None, None).samples == 20 * epochs.info["sfreq"]
    found = compare(epochs[:9], epochs[10:], permutations=99)
    assert "trials_cut" in {w.kind for w in found.warnings}


@pytest.mark.parametrize("spacing", [1, 10])
def test_made_up_events_are_not_believed(spacing):
    x = trials(0, 20, evoked=5).transpose(0, 2, 1)
    events = np.c_[spacing * np.arange(20), np.zeros(20, int), np.ones(20, int)]
    epochs = mne.EpochsArray(x, mne.create_info(3, 100, "eeg"), events, verbose="error")
    assert as_table(epochs, None, None).samples == 2000


def test_trials_that_only_look_alike_are_left_whole(rng):
    switches = (rng.random((40, 60, 2)) < 0.05).cumsum(axis=1) % 2 * 1.0
    turns = np.arange(100)[:, None] / 5.3 + rng.random((40, 1, 1))
    humming = trials(0, 40) + 100 * np.sin(2 * np.pi * turns)
    for x in switches, humming, trials(1, 40, evoked=30), trials(2, 40, 8):
        table = as_table(x, None, None, keep_evoked=True)
        assert table.samples == x[..., 0].size
        assert not kinds(table) & {"trials_cut", "trials_repeated"}


def test_a_resampling_of_trials_keeps_its_copies_with_a_warning():
    table = as_table(trials(0, 10)[[0, 1, 2, 2, 3, 4, 4, 4]], None, None)
    assert table.samples == 800
    assert (table.notes[0].kind, table.notes[0].message[:6]) == ("trials_repeated", "3 of 8")


@pytest.mark.parametrize("spec", ["highpass:1", "notch:50", "highpass:0.1,notch:50@ch0"])
def test_a_filter_takes_no_samples_from_a_trial(spec):
    x = trials(0, 30, 250, levels=100)
    table = as_table(x, None, 250, filter=spec)
    assert np.isfinite(table.values).all(axis=1).sum() >= 30 * 249
    assert np.nanstd(table.values, axis=0) == pytest.approx(x.std(axis=1).mean(axis=0), rel=0.1)


def test_a_filter_that_would_use_the_trials_up_is_refused():
    with pytest.raises(InputError, match=r"Too little is left .* season:98.* longer trials"):
        analyze(trials(0), filter="season:98")


@pytest.mark.parametrize("marked_by", ["column", "clock"])
def test_a_file_of_overlapping_trials_with_hum(rng, tmp_path, marked_by):
    x = drive(noise(rng, 8000, 3), 0, 1)
    x += 4 * np.sin(2 * np.pi * (np.arange(8000)[:, None] / 5 + rng.random(3)))
    cut = windows(x, 133)
    frame = pd.DataFrame(cut.reshape(-1, 3), columns=["a", "b", "c"])
    frame.insert(0, "time", np.tile(np.arange(200) / 250, len(cut)))
    if marked_by == "column":
        frame["trial"] = np.arange(len(cut)).repeat(200)
    frame.to_csv(tmp_path / "trials.csv", index=False)
    options = "--filter", "notch:50", "--alpha", 0.001
    result = streamgc("analyze", tmp_path / "trials.csv", *options)
    assert "1 link" in result.out and "a -> b" in result.out
    assert "overlap" in result.err and "hum" not in result.err
