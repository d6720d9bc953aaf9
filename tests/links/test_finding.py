"""`find_links` with no options, on signals that mislead a Granger test."""

import numpy as np
import pandas as pd
import pytest

from streamgc import InputError, find_links
from streamgc.links import finding
from tests.support.signals import drive, noise, pairs, smoothed
from tests.support.traps import (
    ROWS,
    TRAPS,
    a_chain_and_a_fork,
    an_angle,
    counters_and_clocks,
    stray_readings,
    switch,
)


@pytest.mark.parametrize("signal", TRAPS, ids=lambda signal: signal.__name__)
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


@pytest.mark.parametrize(("length", "lag"), [(3, 1), (4, 4), (6, 2), (6, 4)])
def test_what_follows_a_switch_on_a_timer_does_not_seem_to_end_it(length, lag):
    for seed in range(3):
        rng = np.random.default_rng(seed)
        on = np.convolve(rng.random(5000) < 0.004, np.ones(length))[:5000].clip(0, 1)
        x = np.c_[on, 50 * np.roll(on, lag) + rng.standard_normal(5000)]
        assert [(link.source, link.lag) for link in find_links(x).links] == [("ch0", lag)]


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
