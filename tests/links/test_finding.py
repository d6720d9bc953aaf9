"""`find_links` with no options, on signals that mislead a Granger test."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, sosfiltfilt

from streamgc import InputError, find_links
from streamgc.links import finding
from tests.support.signals import drive, noise, pairs, smoothed

ROWS = 3000


def switch(rng, dwell, rows=ROWS):
    return np.cumsum(rng.random(rows) < 1 / dwell) % 2 * 1.0


def rare_events(rng):
    return (rng.random((ROWS, 5)) < 0.015) * 1.0, None, set()


def a_reboot(rng):
    x = noise(rng, ROWS, 3, 0.9) + np.array([100, 200, 300])
    x[1234] = 0
    return x, None, set()


def shared_steps(rng):
    return noise(rng, ROWS, 3) + 4.0 * (np.arange(ROWS) // 1100)[:, None], None, set()


def shared_bursts(rng):
    return noise(rng, ROWS, 3) * np.exp(noise(rng, ROWS, 1, 0.99) / 8), None, set()


def random_walks(rng):
    return noise(rng, ROWS, 3, 0).cumsum(axis=0), None, set()


def the_sun(rng, rate=1 / 1800):
    hours = np.arange(ROWS)[:, None] / 2 - rng.uniform(0, 5, 3)
    sun = np.maximum(np.cos(2 * np.pi * hours / 24), -0.3)
    return drive(noise(rng, ROWS, 3), 0, 1) + 6 * sun, rate, {(0, 1)}


def a_cycle_without_a_clock(rng):
    return the_sun(rng, None)


def wandering_hum(rng):
    turns = np.cumsum(60 + 0.03 * np.sin(np.arange(8000) / 1500))[:, None] / 500 + rng.random(3)
    hum = 8 * np.sin(2 * np.pi * turns) + 3 * np.sin(6 * np.pi * turns)
    return drive(noise(rng, 8000, 3, 0.8), 2, 0, lag=4) + hum, 500.0, {(2, 0)}


def band_passed(rng):
    return (
        sosfiltfilt(butter(4, [0.01, 0.3], "band", output="sos"), noise(rng, ROWS, 3), axis=0),
        250.0,
        set(),
    )


def a_hidden_factor(rng):
    x = drive(noise(rng, ROWS, 10, 0.2), 3, 7)
    return x + noise(rng, ROWS, 1, 0.9) * rng.uniform(0.6, 1.4, 10), None, {(3, 7)}


def a_chain_and_a_fork(rng):
    x = noise(rng, ROWS, 5, freedom=3)
    for source, target, lag in [(0, 1, 1), (1, 2, 3), (1, 3, 1)]:
        drive(x, source, target, 0.8, lag)
    return x, None, {(0, 1), (1, 2), (1, 3)}


def a_strong_and_a_weak_parent(rng):
    return drive(drive(noise(rng, ROWS, 3), 0, 2, 1.5), 1, 2, 0.2), None, {(0, 2), (1, 2)}


def feedback(rng):
    x = rng.standard_normal((ROWS, 2))
    for t in range(2, ROWS):
        x[t] += [0.4 * x[t - 1, 0] - 0.3 * x[t - 2, 1], 0.4 * x[t - 1, 1] + 0.5 * x[t - 1, 0]]
    return x, None, {(0, 1), (1, 0)}


def a_noisy_sensor_on_the_source(rng):
    x = noise(rng, ROWS, 2, 0.95)
    x[:, 1] = np.roll(x[:, 0], 1)
    return x + 0.5 * rng.standard_normal((ROWS, 2)), None, {(0, 1)}


def stray_readings(rng):
    x = drive(noise(rng, ROWS, 2), 0, 1) + 230
    x[[500, 1500, 2500], [0, 1, 1]] = [0, -9999, 1e200]
    return x, None, {(0, 1)}


def counters_and_clocks(rng):
    meters = (20 + drive(noise(rng, ROWS, 2), 0, 1)).reshape(6, -1, 2).cumsum(axis=1).reshape(-1, 2)
    return np.c_[meters, np.arange(ROWS) % 256, 0.1 * np.arange(ROWS)], None, {(0, 1)}


def an_angle(rng):
    x = drive(noise(rng, ROWS, 2), 0, 1)
    x[:, 0] = (25 * x[:, 0] - 5) % 360
    return x, None, {(0, 1)}


def a_copy_of_a_register(rng):
    register = np.repeat(rng.integers(0, 9, 60), rng.integers(20, 90, 60)) * 1.0
    return np.c_[register[3:], register[:-3]], None, {(0, 1)}


def a_slow_sensor_on_the_source(rng):
    x = drive(noise(rng, 12_000, 2, 0.97), 0, 1, 0.3, lag=3)
    x[:, 0] = np.repeat(x[::10, 0], 10)
    return x, 0.1, {(0, 1)}


def gaps_of_every_kind(rng):
    x = drive(noise(rng, ROWS, 4), 0, 1)
    x[rng.random(x.shape) < 0.02] = np.nan
    x[rng.random(ROWS) < 0.01] = np.nan
    x[800:, 2] = x[:2000, 3] = np.nan
    return x, None, {(0, 1)}


SIGNALS = [
    rare_events,
    a_reboot,
    shared_steps,
    shared_bursts,
    random_walks,
    the_sun,
    a_cycle_without_a_clock,
    wandering_hum,
    band_passed,
    a_hidden_factor,
    a_chain_and_a_fork,
    a_strong_and_a_weak_parent,
    feedback,
    a_noisy_sensor_on_the_source,
    stray_readings,
    counters_and_clocks,
    an_angle,
    a_copy_of_a_register,
    a_slow_sensor_on_the_source,
    gaps_of_every_kind,
]


@pytest.mark.parametrize("signal", SIGNALS, ids=lambda signal: signal.__name__)
def test_exactly_the_true_links_are_found(signal):
    right = 0
    for seed in range(5):
        x, rate, links = signal(np.random.default_rng(seed))
        before = x.copy()
        found = find_links(x, rate)
        right += pairs(found.links) == links and not found.same_sample
        assert np.array_equal(x, before, equal_nan=True)
    assert right >= 4


@pytest.mark.parametrize(("lag", "gain"), [(1, 0.5), (3, -0.5), (7, 0.4), (23, -0.4), (150, 0.4)])
def test_a_link_has_its_sign_and_delay(lag, gain):
    [link] = find_links(drive(noise(np.random.default_rng(0), ROWS, 2), 0, 1, gain, lag), 10).links
    assert (link.sign, link.lag, link.delay) == (np.sign(gain), lag, lag / 10)
    assert np.abs(link.response).argmax() + 1 == lag


def test_strength_is_the_granger_index():
    x = np.random.default_rng(0).standard_normal((20_000, 2))
    [link] = find_links(drive(x, 0, 1, 0.7, pole=0)).links
    assert link.strength == pytest.approx(np.log(1 + 0.7**2), abs=0.02)
    assert link.delay is None


def test_a_slow_effect_of_a_switch_on_a_coarse_sensor_has_its_delay():
    rng = np.random.default_rng(0)
    heater = switch(rng, 150, 12_000)
    room = smoothed(np.roll(heater, 60), 0.995) / 60 + noise(rng, 12_000, 1, 0.998)[:, 0] / 100
    found = find_links(np.c_[heater, np.repeat(room[::6].round(1), 6)], 0.1)
    assert [(link.source, link.sign, 300 < link.delay < 1200) for link in found.links] == [
        ("ch0", 1, True)
    ]
    assert "reports every 1 min" in found.prepared["ch1"]


def test_an_effect_within_one_sample_is_a_pair_that_leans_from_the_cause():
    fine = drive(noise(np.random.default_rng(0), 8 * ROWS, 3, 0.8), 1, 0, -0.6)
    found = find_links(fine.reshape(ROWS, 8, 3).mean(axis=1))
    assert pairs(found.links) | pairs(found.same_sample) == {(1, 0)}
    x = noise(np.random.default_rng(0), ROWS, 3)
    x[:, 2] -= x[:, 0]
    [pair] = (found := find_links(x)).same_sample
    assert ({pair.source, pair.target}, found.links) == ({"ch0", "ch2"}, [])
    assert pair.correlation == pytest.approx(-np.sqrt(0.5), abs=0.04)


def test_what_was_done_to_each_channel_is_said():
    x, _, _ = counters_and_clocks(rng := np.random.default_rng(0))
    others = [switch(rng, 40), np.ones(ROWS), np.full(ROWS, np.nan), stray_readings(rng)[0][:, 0]]
    found = find_links(np.column_stack([x, *others, an_angle(rng)[0]]))
    words = [
        "5 resets",
        "counter",
        "clock",
        "clock",
        "switch",
        "never changes",
        "few",
        "1 stray",
        "angle",
        "as it is",
    ]
    assert all(word in said for word, said in zip(words, found.prepared.values(), strict=True))
    assert found.left_out == ("ch2", "ch3", "ch5", "ch6")


def test_units_and_the_order_of_channels_change_nothing():
    x, _, _ = a_chain_and_a_fork(np.random.default_rng(0))
    names, order = list("abcde"), [3, 0, 4, 2, 1]
    scaled = (x * [1e-6, 1e6, 1, 1, 1e100] + [0, 0, 1e6, 0, 0])[:, order]
    one, other = (
        find_links(x, channels=names),
        find_links(scaled, channels=[names[k] for k in order]),
    )
    assert list(map(str, one.links)) == list(map(str, other.links))
    assert [k.strength for k in one.links] == pytest.approx([k.strength for k in other.links], 1e-4)


def test_dependent_channels_give_finite_results():
    x = drive(noise(np.random.default_rng(0), ROWS, 3), 0, 1)
    found = find_links(np.c_[x, 10 * x[:, 2]])
    assert (pairs(found.links), [sorted(p) for p in pairs(found.same_sample)]) == (
        {(0, 1)},
        [[2, 3]],
    )
    found = find_links(x - x.mean(axis=1, keepdims=True))
    assert np.isfinite([pair.correlation for pair in found.same_sample]).all()


@pytest.mark.parametrize(
    ("known", "links"),
    [
        ({"targets": "room*"}, {"heater->room [°C]", "room [°C]->room2"}),
        ({"targets": ["room [°C]"]}, {"heater->room [°C]"}),
        ({"inputs": "heater"}, {"heater->room [°C]", "room [°C]->room2"}),
        ({"forbid": ["r*->*2", ("sun", "heat?r")]}, {"heater->room [°C]", "heater->room2"}),
    ],
)
def test_what_the_user_knows_is_kept_to(known, links):
    x = noise(np.random.default_rng(0), ROWS, 4)
    for source in range(3):
        drive(x, source, source + 1, 0.7)
    found = find_links(x, channels=["sun", "heater", "room [°C]", "room2"], **known)
    assert {f"{link.source}->{link.target}" for link in found.links} == links


@pytest.mark.parametrize(
    ("rows", "arguments", "message"),
    [
        (20, {}, "at least 40 rows"),
        (99, {"targets": "flow"}, "'flow' in targets matches no channel"),
        (99, {"forbid": "ch0>ch1"}, "not SOURCE->TARGET"),
        (99, {"inputs": 3}, "list of names"),
        (99, {"alpha": 2}, "between 0 and 1"),
    ],
)
def test_mistakes_are_named(rows, arguments, message):
    with pytest.raises(InputError, match=message):
        find_links(noise(np.random.default_rng(0), rows, 2), **arguments)


def test_a_long_recording_is_fitted_on_stretches_and_says_so(monkeypatch):
    monkeypatch.setattr(finding, "MOST_VALUES", 1)
    monkeypatch.setattr(finding, "LEAST_ROWS", 2000)
    found = find_links(drive(noise(np.random.default_rng(0), 9000, 2), 0, 1))
    assert (pairs(found.links), found.samples) == ({(0, 1)}, 9000)
    assert "2,000 of the 9,000 rows" in found.warnings[0].message


def test_real_systems_with_a_known_cause(data):
    [gas] = find_links(pd.read_csv(data / "gas_furnace" / "gas-furnace.csv")).links
    assert (gas.source, gas.target, gas.sign) == ("InputGasRate", "CO2", -1)
    assert pairs(find_links(np.loadtxt(data / "tuebingen" / "pair0069.txt")).links) == {(1, 0)}
    [river] = find_links(pd.read_csv(data / "rivers" / "rivers_daily.csv")).links
    assert str(river) == "iller_kempten raises danube_dillingen after 1 d"
