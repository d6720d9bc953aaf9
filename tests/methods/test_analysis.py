import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import mne
import numpy as np
import pandas as pd
import pytest

from streamgc import InputError, analyze
from tests.support.linear import autoregress, one_link, pairs

X = one_link()
NOISE = np.random.default_rng(0).standard_normal((2000, 3))
TIME = np.arange(2000)[:, None]


def named_links(network):
    return [(link.source, link.target) for link in network.links]


def test_a_dataframe_keeps_its_names_and_loses_its_text():
    frame = pd.DataFrame(X, columns=["valve", "flow", 7]).astype({"flow": "Float64"})
    frame.loc[20, "flow"] = pd.NA
    frame["site"], frame["at"] = "lab", pd.date_range("2025-01-01", periods=len(X), freq="s")
    assert analyze(frame).channels == ("valve", "flow", "7")
    chosen = analyze(frame, channels=["flow", "valve"])
    assert (chosen.channels, named_links(chosen)) == (("flow", "valve"), [("valve", "flow")])
    with pytest.raises(InputError, match="'site' holds"):
        analyze(frame, channels=["flow", "site"])
    with pytest.raises(InputError, match="no channel 'flwo'"):
        analyze(frame, channels=["flwo", "valve"])


def test_an_mne_recording_brings_its_names_rate_and_bad_parts():
    x = one_link(channels=4) * 1e-5
    x[100:150] = 1e-2
    info = mne.create_info(["C3", "C4", "Pz", "STI"], 100.0, ["eeg", "eeg", "eeg", "stim"])
    raw = mne.io.RawArray(x.T, info, verbose="error")
    raw.info["bads"] = ["Pz"]
    raw.set_annotations(mne.Annotations([1.0], [0.5], ["BAD_movement"]))
    network = analyze(raw, bands=["alpha"])
    x[100:150] = np.nan
    expected = analyze(x[:, :2], rate=100, bands={"alpha": (8, 13)})
    assert (network.channels, named_links(network)) == (("C3", "C4"), [("C3", "C4")])
    np.testing.assert_allclose(network.bands["pdc"]["alpha"], expected.bands["pdc"]["alpha"])


@pytest.mark.parametrize(
    "convert",
    [
        np.ndarray.tolist,
        lambda x: (x * 1000).astype(np.int16),
        lambda x: x.astype(">f4"),
        lambda x: x * 1e200,
        lambda x: x * 1e-200,
        lambda x: np.ma.masked_equal(np.where(TIME[:400] == 9, -999, x), -999),
    ],
)
def test_any_table_of_numbers_will_do(convert):
    assert analyze(convert(X)).strength[0, 1] == pytest.approx(analyze(X).strength[0, 1], rel=0.05)


@pytest.mark.parametrize(
    ("x", "settings", "message"),
    [
        (X[:, 0], {}, "at least 2 channels"),
        (X[:, :1], {}, "at least 2 channels"),
        (X[:0], {}, "at least 17 rows"),
        (X.T, {}, "Rows must be samples"),
        (NOISE.T, {}, "transpose"),
        (X[None, None], {}, "shape"),
        (X * 1j, {}, "real numbers"),
        ([["a", "b"]] * 30, {}, "table of numbers"),
        ([[1, 2], [3]], {}, "table of numbers"),
        (X, {"method": "mbst"}, "Choose from: mbts, "),
        (X, {"order": 0}, "order must"),
        (X, {"order": 2.5}, "order must"),
        (X, {"alpha": 5}, "alpha must"),
        (X, {"seed": -1}, "seed must"),
        (X, {"rate": 0}, "rate must"),
        (X, {"channels": ["a", "b"]}, "2 channel names for 3"),
        (X, {"channels": ["a", "b", "a"]}, "named 'a'"),
        (X, {"bands": ["alpha"]}, "need the sample rate"),
        (X, {"bands": ["gamma"], "rate": 50}, "nothing from 25 Hz"),
    ],
)
def test_bad_input_is_refused_with_its_cause(x, settings, message):
    with pytest.raises(InputError, match=message):
        analyze(x, **settings)


def test_an_automatic_order_is_reported():
    coefficients = np.zeros((2, 2, 7))
    coefficients[0, 1, 6] = 0.8
    network = analyze(autoregress(coefficients, 1000), order="auto")
    assert (network.order, network.lags(0, 1)) == (7, (7,))
    assert any("order 7" in note.message for note in network.notes)


@pytest.mark.parametrize("method", ["mbts", "mbts-refined"])
def test_a_source_with_no_term_has_strength_0_and_p_value_1(method):
    network = analyze(NOISE, method)
    unselected = ~network.selected.any(axis=2)
    assert unselected.sum() >= 8
    assert (network.strength[unselected] == 0).all()
    assert (network.p_value[unselected] == 1).all()


@pytest.mark.parametrize("x", [np.zeros((50, 3)), np.full((50, 3), np.nan), TIME[:50] * [1, 2, -3]])
def test_nothing_to_test_is_no_error(x):
    network = analyze(x, order="auto", rate=100, bands=["alpha"], reversal_check=True)
    assert len(network.untestable) == 6
    assert network.network_strength == 0
    assert np.isfinite(network.bands["dtf"]["alpha"]).all()
    assert "untestable" in str(network)


@pytest.mark.parametrize("method", ["mbts", "mbts-refined", "pairwise", "full", "top-down-lag"])
def test_noiseless_signals_give_finite_results(method):
    x = np.column_stack([TIME, np.sin(TIME / 7), np.cos(TIME / 7), TIME % 2, 0.5**TIME, NOISE])
    network = analyze(x, method)
    assert np.isfinite([network.strength, network.p_value]).all()
    assert not network.significant[:, :4].any()


def test_a_delayed_copy_does_not_drive_its_original():
    coefficients = np.array([[[0.3, 0.2, -0.5]]])
    x = autoregress(coefficients, 500)[:, 0]
    for columns, link in (((x[2:], x[:-2]), (0, 1)), ((x[:-2], x[2:]), (1, 0))):
        assert pairs(analyze(np.column_stack(columns)).significant) == {link}


def test_no_lag_spans_a_gap():
    x = NOISE[:, :2].copy()
    x[20::20] = np.nan
    x[21::20, 1] = x[19:-1:20, 0] = 10 * NOISE[21::20, 2]
    assert analyze(x, order=2).strength[0, 1] < 0.01
    assert analyze(x[~np.isnan(x[:, 0])], order=2).strength[0, 1] > 0.5


def test_each_pairwise_test_keeps_all_its_own_rows():
    x = one_link(channels=4)
    x[10:60, 0] = x[200:230, 2] = x[390, 3] = np.nan
    network = analyze(x, "pairwise")
    for pair in pairs(~np.eye(4, dtype=bool)):
        assert network.p_value[pair] == pytest.approx(analyze(x[:, pair], "pairwise").p_value[0, 1])


def test_scattered_gaps_in_every_channel_leave_every_pair_testable():
    x = one_link(1000, channels=20)
    x[np.random.default_rng(0).random(x.shape) < 0.03] = np.nan
    network, mirrored = analyze(x), analyze(x[:, ::-1])
    assert not network.untestable
    assert named_links(network)[0] == ("ch0", "ch1")
    assert "gaps" in {note.kind for note in network.notes}
    np.testing.assert_allclose(mirrored.strength[::-1, ::-1], network.strength, atol=1e-9)


def test_a_copy_with_gaps_is_still_a_copy():
    x = np.column_stack([5 - 2 * X[:, 0], X])
    x[:100, 0] = np.nan
    network = analyze(x)
    assert pairs(network.significant) == {(0, 2), (1, 2)}
    effect = network.coefficients[:, 2, 1]
    assert -2 * effect[0] + effect[1] == pytest.approx(analyze(X).coefficients[0, 1, 1])


def test_rare_large_events_are_not_spikes():
    x = NOISE * 0.01
    x[100::100, 0] += 2000
    x[102::100, 1] += 2000
    network = analyze(x)
    assert network.significant[0, 1]
    assert not network.notes


def test_a_link_is_found_after_400_000_zeros():
    network = analyze(np.vstack([np.zeros((400_000, 3)), X]))
    assert named_links(network)[0] == ("ch0", "ch1")


@pytest.mark.parametrize(
    ("x", "advice"),
    [
        (NOISE.cumsum(axis=0), "difference"),
        (NOISE + TIME / 100, "detrend"),
        (NOISE + 3 * np.sin(TIME * 2 * np.pi / 96), "season:96"),
        (NOISE + 3 * np.sin(TIME * 2 * np.pi * 50 / 250), "notch"),
    ],
)
def test_drift_cycles_and_hum_bring_a_warning_that_names_a_filter(x, advice):
    assert f'filter="{advice}' in str(analyze(x, rate=250))
    assert f"--filter {advice}" in str(analyze(x, rate=250, as_flags=True))
    assert not analyze(x, rate=250, diagnose=False).warnings


def test_three_million_rows_are_not_copied():
    x = np.random.default_rng(0).standard_normal((3_000_000, 4))
    x[1:, 1] += 0.01 * x[:-1, 0]
    x[::5000, 2], x[7, 3] = np.nan, 1e30
    analyze(x[:1000])
    tracemalloc.start()
    try:
        network = analyze(x)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert pairs(network.significant) == {(0, 1)}
    assert peak < x.nbytes / 3


def test_threads_do_not_disturb_each_other():
    windows = [one_link(seed=seed, channels=12) for seed in range(16)]
    with ThreadPoolExecutor(4) as threads:
        for x, network in zip(windows, threads.map(analyze, windows), strict=True):
            np.testing.assert_array_equal(network.p_value, analyze(x).p_value)


def test_naming_methods_and_bands_imports_nothing_heavy():
    code = (
        "import sys, streamgc.methods.registry as r, streamgc.stats.bands;"
        "r.check_options('pte', {});"
        "sys.exit(bool({'numpy', 'numba', 'scipy'} & set(sys.modules)))"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
