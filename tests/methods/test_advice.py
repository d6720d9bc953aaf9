"""Every warning's advice works when it is followed, in Python's spelling."""

import ast
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

import streamgc
from streamgc import analyze
from tests.support.linear import pairs
from tests.support.misleading import band_pass, events, linked, noise, shifted, sun, swell

TIME = np.arange(2000)[:, None]
SEEDS = range(8)
ACCOUNTS = {"order_chosen", "unconfirmed_links"}
"""These say what was done, and advise no option."""


def tone(rng, period, rows=2000):
    return 3 * np.sin(2 * np.pi * np.arange(rows)[:, None] / period + rng.uniform(0, 6, 4))


def meters(rng):
    x = linked(rng, 2016)
    x[:, :3] = (10 + x[:, :3]).reshape(7, 288, 3).cumsum(axis=1).reshape(-1, 3)
    return x


def vane(rng):
    x = linked(rng)
    x[:, :2] = (20 * x[:, :2] + [5, 350]) % 360
    return x


def tied(rng):
    x = rng.standard_normal((2000, 4)).cumsum(axis=0)
    x[:, 1] = lfilter([0, 0.1], [1, -0.9], x[:, 0]) + noise(rng, 2000, 1, 0.9)[:, 0]
    return x


def doors(rng):
    x = events(rng, 2000, 6, 0.006)
    x[2:, 1] = np.maximum(x[2:, 1], x[:-2, 0])
    return x


def volatile(rng):
    x = swell(rng, depth=0.12) * noise(rng, pole=0)
    x[1:, 1] += 0.6 * x[:-1, 0]
    return x


def echoing(rng):
    """Every channel has an echo at lag 8, beyond the order."""
    white = rng.standard_normal((2000, 4))
    white[1:, 1] += 0.5 * white[:-1, 0]
    return lfilter([1], [1, -0.3, 0, 0, 0, 0, 0, 0, -0.6], white, axis=0)


def band_passed(rng):
    x = noise(rng, 4000, 4, 0.8)
    x[12:, 1] += 0.5 * x[:-12, 0]
    return band_pass(x)


FULL = {"method": "full"}
CASES = {
    "hum": ("mains_hum", lambda rng: linked(rng) + tone(rng, 250 / 50), {"rate": 250}),
    "brief hum": (
        "mains_hum",
        lambda rng: linked(rng, 400) + tone(rng, 1000 / 60, 400),
        {"rate": 1000},
    ),
    "day": ("cycle", lambda rng: linked(rng) + sun(rng, 2000, 4), {"rate": 1 / 3600} | FULL),
    "day, no rate": ("cycle", lambda rng: linked(rng) + sun(rng, 2000, 4), {}),
    "day by minutes": (
        "cycle",
        lambda rng: linked(rng, 14_400) + sun(rng, 14_400, 4, 1440),
        {"rate": 1 / 60} | FULL,
    ),
    "year by weeks": ("cycle", lambda rng: linked(rng) + tone(rng, 52.18), {}),
    "fast cycle": ("cycle", lambda rng: linked(rng) + tone(rng, 7.3), {"rate": 0.01}),
    "counters": ("counter", meters, {"rate": 1 / 300}),
    "angles": ("angle", vane, {}),
    "walks": ("unit_root", lambda rng: linked(rng).cumsum(axis=0), FULL),
    "trend": ("unit_root", lambda rng: linked(rng) + TIME / 100, {}),
    "cointegration": ("unit_root", tied, FULL),
    "shift": ("level_shift", lambda rng: shifted(rng, linked(rng), 5), FULL),
    "slow shift": ("level_shift", lambda rng: linked(rng) + np.clip(TIME / 25 - 40, 0, 4), FULL),
    "band-pass": ("band_limited", band_passed, {"rate": 250} | FULL),
    "echo": ("not_white", echoing, FULL),
    "events": ("rare_events", doors, {"method": "mbts"}),
    "volatility": ("shared_volatility", volatile, {"method": "pairwise"}),
    "short": ("too_few_samples", lambda rng: linked(rng, 110, gain=1), {"order": 20}),
}
"""Each has one link, from channel 0 to channel 1."""


def advice(warning):
    assert "--" not in warning.message
    keyword = r'(filter|method|order)=("[^"]+"|\d+)'
    first = next(part for part in warning.message.split(". ") if re.search(keyword, part))
    return {key: ast.literal_eval(value) for key, value in re.findall(keyword, first)}


@pytest.mark.parametrize("case", CASES)
def test_following_the_advice_ends_the_warning_and_leaves_just_the_true_link(case):
    kind, make, settings = CASES[case]
    warned, cleared, kept, clean = np.zeros(4)
    for seed in SEEDS:
        x = make(np.random.default_rng(seed))
        found = [w for w in analyze(x, alpha=0.01, **settings).warnings if w.kind == kind]
        if found:
            after = analyze(x, alpha=0.01, **settings | advice(found[0]))
            warned += 1
            cleared += {w.kind for w in after.warnings} <= ACCOUNTS
            kept += after.significant[0, 1]
            clean += pairs(after.significant) <= {(0, 1)}
    assert min(warned, cleared, kept, clean) >= len(SEEDS) - 1, (warned, cleared, kept, clean)


def test_leaving_a_dependent_channel_out_ends_the_warning():
    x = linked(np.random.default_rng(0))
    (warning,) = analyze(np.c_[x, x[:, 2] + x[:, 3]]).warnings
    assert (warning.kind, warning.channels) == ("dependent_channels", ("ch2", "ch3", "ch4"))
    assert not analyze(x).warnings


def test_every_kind_that_the_diagnosis_can_give_has_a_case():
    source = (Path(streamgc.__file__).parent / "channels" / "diagnose.py").read_text()
    kinds = set(re.findall(r'(?:add|Diagnostic)\(\s*"(\w+)"', source)) | {"counter", "angle"}
    assert kinds == {kind for kind, _, _ in CASES.values()} | {"dependent_channels"}


def test_advice_names_channels_so_that_a_filter_finds_them():
    names = ["Meter, east (kWh)", "a+b", "c", "room"]
    x = meters(np.random.default_rng(0))
    (warning,) = analyze(x, channels=names).warnings
    assert not analyze(x, channels=names, **advice(warning)).warnings
    (as_flags,) = analyze(x, channels=names, as_flags=True).warnings
    assert as_flags.message.endswith("Add --filter 'increase@Meter??east??kWh?+a?b+c'.")


@pytest.mark.parametrize(
    ("specs", "message"),
    [
        ("difference@ch9", "names ch9"),
        ("notch:50", "Give rate=HZ"),
        ("season:5000", "Nothing is left"),
        (3, "must be text"),
    ],
)
def test_a_filter_that_cannot_work_is_refused(specs, message):
    with pytest.raises(streamgc.InputError, match=message):
        analyze(linked(np.random.default_rng(0)), filter=specs)


def test_no_filter_spans_two_trials():
    rng = np.random.default_rng(0)
    trials = [linked(rng, 100).cumsum(axis=0) + 1e3 * rng.standard_normal(4) for _ in range(20)]
    network = analyze(trials, "full", filter="difference")
    expected = analyze([np.diff(trial, axis=0) for trial in trials], "full")
    np.testing.assert_allclose(network.strength, expected.strength, atol=1e-9)
