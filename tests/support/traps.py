"""Signals that mislead a Granger test. Each gives its samples, its rate and its true links."""

import numpy as np
from scipy.signal import butter, sosfiltfilt

from tests.support.signals import drive, noise

ROWS = 3000


def switch(rng, dwell, rows=ROWS):
    return np.cumsum(rng.random(rows) < 1 / dwell) % 2 * 1.0


def plain_noise(rng):
    return noise(rng, ROWS, 8), None, set()


def a_long_delay(rng):
    return drive(noise(rng, 2 * ROWS, 2), 0, 1, lag=140), None, {(0, 1)}


def a_follower_of_a_random_walk(rng):
    x = noise(rng, ROWS, 2, 0.95)
    x[:, 0] = rng.standard_normal(ROWS).cumsum()
    return drive(x, 0, 1, 0.05, pole=0.95), None, {(0, 1)}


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


TRAPS = [
    plain_noise,
    a_long_delay,
    a_follower_of_a_random_walk,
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
