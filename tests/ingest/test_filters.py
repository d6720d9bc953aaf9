from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from pydantic import ValidationError
from scipy import signal

from streamgc import SequentialTest
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.filters import FilterChain
from streamgc.ingest.options.clock import ClockOptions, needs_rate
from tests.support.clock import through_a_checkpoint

RATE = 250.0
SPECS = ["difference", "detrend", "highpass:1", "notch:50", "decimate:3", "car"]
SPECS += ["season:24", "season:7.3", "difference@b+d"]
NAMES = tuple("abcd")
TIMES = np.arange(4000) / RATE
HUM = (np.sin(2 * np.pi * 50 * TIMES) + np.sin(2 * np.pi * 100 * TIMES + 1))[:, None]


def noise(seed=0):
    return np.random.default_rng(seed).standard_normal((len(TIMES), len(NAMES)))


def filtered(specs, x):
    return FilterChain(specs.split(), RATE).apply(Block(NAMES[: x.shape[1]], x)).values


@pytest.mark.parametrize(
    ("spec", "sections", "kept"),
    [
        ("highpass:2", signal.butter(2, 2, "highpass", fs=RATE, output="sos"), np.s_[:]),
        ("decimate:4", signal.butter(8, 0.8 / 4, output="sos"), np.s_[3::4]),
        ("notch:50", [np.r_[signal.iirnotch(f, f * 0.6, RATE)] for f in (50, 100)], np.s_[:]),
        ("detrend:50", [[1, -2, 1, 1, -2 * 0.98, 0.98**2]], np.s_[:]),
        ("difference", [[1, -1, 0, 1, 0, 0]], np.s_[:]),
    ],
)
def test_filters_match_scipy_once_settled(spec, sections, kept):
    expected = signal.sosfilt(sections, noise(), axis=0)[kept]
    np.testing.assert_allclose(filtered(spec, noise())[-500:], expected[-500:], atol=1e-8)


def test_car_subtracts_the_mean_of_each_row():
    x = noise() + 1000 * np.arange(4)
    np.testing.assert_allclose(filtered("car", x), x - x.mean(axis=1, keepdims=True), atol=1e-8)


def test_a_channel_that_drops_out_of_car_moves_no_other():
    x = noise() + 60_000 * np.arange(4)
    x[1000:2000, 3] = np.nan
    assert np.ptp(filtered("car", x)[:, :3], axis=0).max() < 10


def test_detrend_removes_a_line_from_the_start():
    assert np.nanmax(np.abs(filtered("detrend", 1e4 * TIMES[:, None] + [[5, 60_000]]))) < 1e-6


def test_hum_stays_out_through_missing_samples_and_gaps():
    x = 100 * HUM + noise() / 100
    x[[1000, 1500, 1501]] = np.nan
    chain, block = FilterChain(["notch:50"], RATE), Block(NAMES, x)
    parts = [block.rows(0, 2000), replace(block.rows(2002, 4000), gap=True)]
    y = np.vstack([chain.apply(part).values for part in parts])
    assert np.nanmax(np.abs(y - np.nanmean(y))) < 0.3
    assert np.isfinite(y).mean() > 0.8


def test_decimation_keeps_out_what_would_alias():
    tone = np.sin(2 * np.pi * 57 * TIMES)[:, None]
    block = FilterChain(["decimate:5"], RATE).apply(Block(("a",), tone, TIMES))
    assert np.abs(block.values[50:]).max() < 1e-3
    assert (block.rate, block.times.tolist()) == (50, TIMES[4::5].tolist())


@pytest.mark.parametrize("spec", SPECS)
def test_an_offset_causes_no_transient(spec):
    moved = filtered(spec, noise() + 60_000 * np.arange(1, 5)) - filtered(spec, noise())
    assert np.nanmax(np.nanmax(moved, axis=0) - np.nanmin(moved, axis=0)) < 1e-6


@pytest.mark.parametrize("spec", SPECS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e30])
@pytest.mark.parametrize("rows", [np.s_[:1], np.s_[3:4], np.s_[900:901], np.s_[900:1000]])
def test_bad_values_do_not_poison_a_filter(spec, bad, rows):
    x = noise()
    x[rows, 0] = bad
    y = filtered(spec, x)
    assert np.abs(y[len(y) // 2 :]).max() < 10
    assert np.nanmax(np.abs(y[:, 1:])) < 10


def test_a_valve_that_seldom_moves_is_not_a_spike():
    valve = (np.arange(4000) // 300 % 2)[:, None] * 1e-3
    assert np.isfinite(filtered("detrend", valve)[10:]).all()


def test_shared_hum_and_drift_leave_no_link():
    x = noise(1) + 60_000 + 50 * HUM + 40 * TIMES[:, None]
    assert SequentialTest(NAMES).update(x) != []
    changes = SequentialTest(NAMES).update(filtered("highpass:1 notch:50", x))
    assert [change for change in changes if change.state == 1] == []


@pytest.mark.parametrize(
    "specs", [*([spec] for spec in (*SPECS, "increase", "increase:4", "angle:3")), SPECS[:6]]
)
def test_chunking_restarts_and_late_channels_change_no_bit(specs):
    rng, x = np.random.default_rng(4), noise() + 60_000
    x[rng.random(x.shape) < 0.01] = np.nan
    x[:1000, 3], x[2500, 1] = np.nan, 1e30

    def run(cuts, narrow_until):
        chain, rows, gaps = FilterChain(specs, RATE), [], []
        for start, stop in pairwise(cuts):
            width = 3 if stop <= narrow_until else 4
            block = chain.apply(
                Block(NAMES[:width], x[start:stop, :width], gap=bool(start == 2000))
            )
            gaps += [len(rows)] * block.gap
            rows += [[*row, np.nan][:4] for row in block.values]
            saved, chain = through_a_checkpoint(chain.get_state()), FilterChain(specs, RATE)
            chain.set_state(saved)
        return np.array(rows), gaps

    before = x.copy()
    cuts = sorted([0, 1, 1, 2000, 2001, 4000, *rng.integers(1, 4000, 40)])
    whole = run([0, 2000, 4000], 0)
    np.testing.assert_equal(run(cuts, 1000), whole)
    assert len(whole[1]) == 1
    np.testing.assert_equal(x, before)


@pytest.mark.parametrize(
    "spec",
    [
        *("lowpass:3", "notch", "notch:-5", "highpass:nan", "decimate:2.5", "car:1", "detrend:x"),
        *("season", "season:1", "increase:0", "angle:0", "angle:360/x", "decimate:2@a", "car@"),
    ],
)
def test_a_misspelt_filter_is_refused_with_the_options(spec):
    with pytest.raises(ValidationError, match=f"The filter '{spec}'"):
        ClockOptions(filter=spec)


def test_a_filter_says_when_it_needs_the_rate():
    assert not needs_rate(["difference", "detrend:50", "decimate:2", "car"])
    for spec in ["notch:50", "highpass:1Hz", "detrend:2s", "season:1d", "increase:5m@a"]:
        assert needs_rate([spec])
        with pytest.raises(InputError, match="--rate"):
            FilterChain([spec], None)
    with pytest.raises(InputError, match="between 0 and 25 Hz"):
        FilterChain(["decimate:5", "notch:50"], RATE)


@pytest.mark.parametrize("period", [2, 24, 288, 5.3, 52.18, 365.25])
def test_a_season_of_any_period_leaves_the_noise(period):
    turns = np.arange(4000)[:, None] / period + np.arange(4) / 7
    y = filtered(f"season:{period}", noise() + 50 * np.cos(2 * np.pi * turns) ** 3)
    assert np.isnan(y[: int(period)]).all()
    assert (y - noise())[2000:].std() < 0.35


def test_a_season_of_whole_samples_may_have_any_shape_and_shrugs_off_a_stray():
    x = noise() + 100 * (np.arange(4000)[:, None] % 96 > 30)
    x[1000] = -9999
    assert np.abs(filtered("season:96", x) - noise())[1001:].max() < 2


@pytest.mark.parametrize("spec", ["season:0.2s", "season:0.21s"])
@pytest.mark.parametrize("timed", [True, False])
def test_a_season_keeps_its_phase_through_a_gap_or_starts_again(spec, timed):
    x = noise() + 50 * np.sin(2 * np.pi * TIMES / float(spec[7:-1]))[:, None]
    chain, block = FilterChain([spec], RATE), Block(NAMES, x, TIMES if timed else None)
    chain.apply(block.rows(0, 2000))
    y = chain.apply(replace(block.rows(2013, 4000), gap=True)).values
    assert np.nanmax(np.abs(y)) < 7
    assert np.isnan(y[:50]).all() != timed


def test_a_counter_becomes_its_increase_and_a_reset_a_gap():
    counter = np.array([[5.0, 7, 7, 10, 0, 2, np.nan, 9, 10]]).T
    expected = [np.nan, 2, 0, 3, np.nan, 2, np.nan, np.nan, 1]
    np.testing.assert_equal(filtered("increase", counter)[:, 0], expected)
    held = np.repeat([[0.0], [4], [9], [9], [9]], 4, axis=0)
    assert filtered("increase:4", held)[4:, 0].tolist() == [4] * 4 + [5] * 6 + [0] * 6


@pytest.mark.parametrize(("spec", "turn"), [("angle", 360), ("angle:rad", 2 * np.pi)])
def test_an_angle_loses_its_jumps(spec, turn):
    x = noise().cumsum(axis=0) * turn / 20
    np.testing.assert_allclose(np.diff(filtered(spec, x % turn), axis=0), np.diff(x, axis=0))
    np.testing.assert_allclose(filtered("angle:360/10", (10 + 30 * noise()) % 360), 30 * noise())


def test_a_filter_applies_to_the_chosen_channels_only(caplog):
    x, names = noise(), ("Pump 1", "Pump 2", "T[0]", "T0")
    y = FilterChain(["DIFFERENCE@Pump*+T[0]"], None).apply(Block(names, x)).values
    np.testing.assert_equal(y[1:], np.c_[np.diff(x[:, :3], axis=0), x[1:, 3]])
    assert not caplog.text
    FilterChain(["difference@pump"], None).apply(Block(names, x))
    assert "names pump, but the channels are Pump 1" in caplog.text


def test_a_unit_in_square_brackets_is_text_in_a_pattern():
    x, names = noise(), ("meter [kWh]", "depth", "pump [kWh]", "flow")
    y = FilterChain(["difference@*[kWh]"], None).apply(Block(names, x)).values
    np.testing.assert_equal(y[1:, ::2], np.diff(x[:, ::2], axis=0))
    np.testing.assert_equal(y[:, 1::2], x[:, 1::2])


def test_both_parts_of_a_complex_signal_are_filtered():
    specs = "highpass:1 difference@b decimate:2"
    y = filtered(specs, noise() + 1j * noise(1))
    np.testing.assert_equal((y.real, y.imag), (filtered(specs, noise()), filtered(specs, noise(1))))
    with pytest.raises(InputError, match="car needs real numbers"):
        filtered("car", 1j * noise())
