import mne
import numpy as np
import pytest

from streamgc import InputError, analyze
from streamgc.methods.registry import METHODS
from streamgc.tables.inputs import as_table
from tests.support.trials import LINK, pairs, trials

LINEAR = [name for name, method in METHODS.items() if not method.module.startswith("nonlinear")]


def read(x, **options):
    return as_table(x, None, None, **options)


def kinds(table):
    return [note.kind for note in table.notes]


def test_an_evoked_response_is_no_link():
    runs = [trials(seed, evoked=4) for seed in range(20)]
    assert sum(pairs(analyze(x)) == LINK for x in runs) >= 17
    removed, kept = read(runs[0]), read(runs[0], keep_evoked=True)
    assert (kinds(removed), kinds(kept)) == (["evoked_removed"], ["evoked_kept"])
    assert "keep_evoked=True" in removed.notes[0].message
    assert pairs(analyze(kept)) > LINK


def test_trials_without_a_response_lose_nothing():
    assert sum(bool(read(trials(seed)).notes) for seed in range(20)) <= 1


@pytest.mark.parametrize(("length", "pole"), [(20, 0.9), (60, 0.5)])
def test_units_at_their_own_levels_keep_the_error_rate(length, pole):
    panels = (trials(seed, 30, length, link=0, levels=5, pole=pole) for seed in range(200))
    assert np.mean([bool(analyze(x, diagnose=False).links) for x in panels]) <= 0.07


def test_the_levels_of_slow_signals_do_not_reverse_their_link():
    panels = [trials(seed, 60, levels=5, pole=0.85) for seed in range(10)]
    assert sum(pairs(analyze(x)) == LINK for x in panels) >= 8
    assert kinds(read(trials(0, 400, 30, pole=0.9))) == ["short_trials"]


def test_removing_the_response_keeps_the_sums_and_counts_one_trial_less():
    x = trials(0, 4, 2000, evoked=10, pole=0)
    rest = x - x.mean(axis=0)
    rest = (rest - rest.mean(axis=1, keepdims=True)).reshape(-1, 3)
    values = read(x).values
    values = values[~np.isnan(values).any(axis=1)]
    assert len(values) == 3 * 2000
    np.testing.assert_allclose(values.T @ values, rest.T @ rest, rtol=1e-6)


@pytest.mark.parametrize("method", LINEAR)
def test_no_lag_spans_two_trials_and_each_has_its_own_level(method):
    rng = np.random.default_rng(0)
    uneven = [x[: rng.integers(60, 100)] for x in trials(0, 20, link=0.5)]
    moved = [uneven[n] + 100 * rng.standard_normal(3) for n in rng.permutation(20)]
    one, other = (analyze(x, method, order=3) for x in (uneven, moved))
    assert one.significant[0, 1] and other.significant[0, 1]
    # Those that choose a penalty on held-out rows hold out others when the trials are shuffled.
    exact = METHODS[method].module.startswith("least_squares")
    np.testing.assert_allclose(one.strength, other.strength, atol=1e-8 if exact else 0.05)


def test_a_response_is_removed_from_trials_of_any_length_and_with_holes():
    rng = np.random.default_rng(0)
    x = trials(0, evoked=20, levels=10)
    x[rng.random(x.shape) < 0.01] = np.nan
    assert pairs(analyze([each[: rng.integers(35, 100)] for each in x])) == LINK


def test_a_stray_reading_stays_in_its_own_trial():
    x = trials(0, evoked=4)
    x[7, 50, 1] = -9999
    assert np.count_nonzero(np.abs(read(x).values) > 20) == 1


def test_epochs_bring_their_names_rate_and_times():
    info = mne.create_info(["C3", "C4", "Pz", "STI"], 100.0, ["eeg"] * 3 + ["stim"])
    x = trials(0, evoked=4, channels=4).transpose(0, 2, 1)
    epochs = mne.EpochsArray(1e-6 * x, info, tmin=-0.2, verbose="error")
    table = read(epochs)
    assert (table.names, table.rate, table.samples) == (("C3", "C4", "Pz"), 100, 6000)
    assert table.trials.start == pytest.approx(-0.2)
    assert pairs(analyze(epochs)) == {("C3", "C4")}
    with pytest.raises(InputError, match="Epochs, not EvokedArray"):
        read(epochs.average())


def test_complex_trials_keep_both_parts():
    x = trials(0, levels=5) + 1j * trials(1, evoked=4)
    table = read(x, complex_ok=True)
    assert np.nanstd(table.values.imag) == pytest.approx(np.nanstd(table.values.real), rel=0.1)


def test_trials_must_have_the_same_channels():
    with pytest.raises(InputError, match="Trial 1 has 2 channels, and the first has 3"):
        read([np.zeros((50, 3)), np.zeros((50, 2))])
