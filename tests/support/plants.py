"""Simulated systems of the kinds that users bring. Each gives what a trap does.

Unlike the traps, they are not all expected to come out exactly right.
"""

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve

from tests.support.signals import drive, noise, smoothed
from tests.support.traps import switch


def _unit(x):
    return x / x.std(axis=0)


def _arrows(rng, channels, count):
    """Random arrows without a cycle."""
    order, ends = rng.permutation(channels), np.transpose(np.triu_indices(channels, 1))
    return order, [tuple(order[end].tolist()) for end in rng.choice(ends, count, replace=False)]


def _network(rng, rows, channels, count, *, lags=(1, 2, 3), shocks=None, bend=None):
    order, arrows = _arrows(rng, channels, count)
    x = rng.standard_normal((rows + 100, channels)) if shocks is None else shocks
    for target in order:
        for source in (i for i, j in arrows if j == target):
            push = np.roll(_unit(x[:, source]), rng.choice(lags))
            gain = rng.choice([-1, 1]) * rng.uniform(0.3, 0.8)
            x[:, target] += gain * (_unit(bend(push)) if bend else push)
        x[:, target] = smoothed(x[:, target], rng.uniform(0.1, 0.8))
        x[:, target] -= x[:, target].mean()
    return x[100:], None, set(arrows)


def _integrated(slope, state, rows, step, every):
    """By the midpoint rule, after a run-in."""
    x = np.empty((rows + 100, len(state)))
    for row in range(len(x)):
        for _ in range(every):
            state = state + step * slope(state + step / 2 * slope(state))
        x[row] = state
    return x[100:]


def a_short_network(rng):
    return _network(rng, 150, 8, 10)


def a_network_with_hidden_causes(rng):
    shocks = rng.standard_normal((1600, 10))
    shocks += noise(rng, 1600, 2, 0.6) @ (
        rng.uniform(0.3, 0.8, (2, 10)) * (rng.random((2, 10)) < 0.5)
    )
    return _network(rng, 1500, 10, 12, shocks=shocks)


def a_network_of_noisy_sensors(rng):
    x, _, links = _network(rng, 3000, 8, 10)
    return _unit(x) + 0.4 * rng.standard_normal(x.shape), None, links


def a_network_within_a_sample(rng):
    return _network(rng, 1000, 8, 10, lags=(0, 0, 1))


def a_skewed_network_within_a_sample(rng):
    return _network(rng, 1000, 8, 10, lags=(0, 0, 1), shocks=rng.exponential(size=(1100, 8)))


def a_network_in_block_means(rng):
    x, _, links = _network(rng, 8000, 7, 8, lags=(1, 2), shocks=rng.laplace(size=(8100, 7)))
    return x.reshape(-1, 5, 7).mean(axis=1), None, links


def a_network_of_curves(rng):
    bends = [np.abs, np.square, lambda x: np.tanh(2 * x), lambda x: 1.0 * (x > 0.7), np.cos]
    return _network(rng, 1000, 7, 8, bend=lambda x: bends[rng.integers(5)](x.clip(-3, 3)))


def blood_flow(rng, rows=300):
    """Regions fire in bursts and excite each other at once; a scanner sees them slowly."""
    order, arrows = _arrows(rng, 8, 8)
    x = np.column_stack([switch(rng, 25, 12 * rows) * switch(rng, 25, 12 * rows) for _ in order])
    for target in order:
        for source in (i for i, j in arrows if j == target):
            x[:, target] += rng.uniform(0.3, 0.55) * x[:, source]
    seconds = np.arange(80)[:, None] / 4 * rng.uniform(0.9, 1.1, 8)
    seen = _unit(fftconvolve(x, seconds**4 * np.exp(-seconds), axes=0)[80 : 12 * rows : 12])
    return seen + 0.2 * rng.standard_normal(seen.shape), None, set(arrows)


def a_call_tree(rng):
    """Latencies add up within a sample. Two callers share a database."""
    calls = {3: [0], 4: [0], 5: [1], 6: [2], 7: [3, 5], 8: [4, 6], 9: [7, 8]}
    x = rng.random((1500, 10))
    for caller, callees in calls.items():
        x[:, caller] += x[:, callees].sum(axis=1)
    return x, None, {(callee, caller) for caller in calls for callee in calls[caller]}


def two_saturating_followers(rng):
    sun = _unit(noise(rng, 4000, 1, 0.97))
    power = np.c_[np.clip(sun, -0.5, 1.2), np.tanh(1.5 * sun)]
    return np.c_[power + 0.04 * rng.standard_normal((4000, 2)), sun], None, {(2, 0), (2, 1)}


def lorenz_96(rng):
    force, k = rng.choice([8, 10, 20]), np.arange(8)
    ahead, back, further = (k + 1) % 8, k - 1, k - 2
    x = _integrated(
        lambda x: (x[ahead] - x[further]) * x[back] - x + force, rng.normal(size=8), 800, 0.0125, 5
    )
    links = {((j + step) % 8, j) for j in range(8) for step in (1, -1, -2)}
    return x + 0.1 * rng.standard_normal(x.shape), None, links


def lorenz_63(rng):
    def slope(s):
        return np.array([10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]])

    x = _integrated(slope, rng.normal(size=3), 1500, 0.01, 3)
    return x + 0.1 * rng.standard_normal(x.shape), None, {(1, 0), (0, 1), (2, 1), (0, 2), (1, 2)}


def henon_maps(rng):
    x = rng.uniform(0, 0.1, (1100, 5))
    for t in range(2, len(x)):
        mixed = np.r_[x[t - 1, 0], 0.25 * x[t - 1, :-1] + 0.75 * x[t - 1, 1:]]
        x[t] = 1.4 - mixed**2 + 0.3 * x[t - 2]
    return x[100:] + 0.02 * rng.standard_normal((1000, 5)), None, {(k, k + 1) for k in range(4)}


def logistic_maps(rng):
    x = rng.uniform(0.2, 0.6, (500, 3))
    for t in range(1, len(x)):
        last = x[t - 1]
        x[t] = last * ([3.8, 3.7, 3.75] * (1 - last) - [0, 0.2 * last[0], 0.2 * last[1]])
    return x + 0.005 * rng.standard_normal(x.shape), None, {(0, 1), (1, 2)}


def a_product_and_a_square(rng):
    x = noise(rng, 2000, 6, 0.7)
    x[1:, 3] += smoothed(0.5 * x[:-1, 0] * x[:-1, 1], 0.7)
    x[2:, 4] += smoothed(0.3 * x[:-2, 2] ** 2, 0.7)
    return x, None, {(0, 3), (1, 3), (2, 4)}


def prey_and_predator(rng):
    """Sixty counts of two populations that cycle."""
    x = np.zeros((110, 2))
    for t in range(1, len(x)):
        prey = x[t - 1, 0] + 0.8 - 0.2 * np.exp(x[t - 1, 0]) - 0.6 * np.exp(x[t - 1, 1])
        x[t] = [prey, 0.8 * x[t - 1, 1] + 0.5 * x[t - 1, 0]] + 0.15 * rng.standard_normal(2)
    return np.exp(x[50:]), None, {(0, 1), (1, 0)}


def a_step_test(rng, steps=2, rows=240):
    """A heater, whose reading is a little noisy, is stepped. Two other sensors wander."""
    at = (np.arange(steps) + rng.uniform(0.5, 0.9, steps)) * rows / (steps + 0.5)
    heater = (np.arange(rows)[:, None] > at).sum(axis=1) % 2
    x = 0.01 * noise(rng, rows, 4, 0.97)
    x[:, 0] = heater * (1 + 0.01 * rng.standard_normal(rows))
    drive(x, 0, 1, 0.1, lag=rng.integers(1, 4), pole=rng.uniform(0.7, 0.95))
    x[:, 1] += 0.003 * rng.standard_normal(rows)
    return x, None, {(0, 1)}


def a_valve_that_acts_at_once(rng):
    x = noise(rng, 600, 3, 0.7)
    x[:, 0] = np.repeat([0, 1, 0.4, 1.2], 150)
    x[:, 1] += 25 * x[:, 0]
    return x, None, {(0, 1)}


def an_identification_run(rng):
    """Three inputs are switched at random, and three noisy outputs answer slowly."""
    u = np.column_stack([switch(rng, rng.choice([5, 20, 60]), 1000) for _ in range(3)])
    links = {(i, j) for i in range(3) for j in range(3, 6) if i == j - 3 or rng.random() < 0.4}
    x = np.c_[u, 0.1 * _unit(noise(rng, 1000, 3, 0.95)) + 0.1 * rng.standard_normal((1000, 3))]
    for i, j in sorted(links):
        answer = smoothed(smoothed(u[:, i] - 0.5, rng.uniform(0.5, 0.95)), 0.5)
        lag = rng.integers(1, 6)
        x[lag:, j] += rng.choice([-1, 1]) * rng.uniform(0.3, 1) * _unit(answer)[:-lag]
    return x, None, links


def a_control_loop(rng):
    """A set point, a valve under PI control, the level that it holds, and a load."""
    x, total = np.zeros((2000, 4)), 0.0
    x[:, 0], x[:, 3], late = (
        3 * switch(rng, 100, 2000),
        noise(rng, 2000, 1, 0.9)[:, 0],
        rng.integers(2),
    )
    for t, shocks in enumerate(0.1 * rng.standard_normal((1998, 2)), 2):
        x[t, 2] = 0.9 * x[t - 1, 2] + 0.2 * x[t - 2, 1] - 0.05 * x[t - 1, 3] + shocks[0]
        total += (error := x[t - late, 0] - x[t - late, 2])
        x[t, 1] = 0.8 * error + 0.05 * total + shocks[1]
    return x, None, {(0, 1), (2, 1), (1, 2), (3, 2)}


def a_well_that_is_read_weekly(rng):
    x = np.c_[rng.exponential(size=3500) ** 2, noise(rng, 3500, 2, 0.96)]
    drive(drive(x, 0, 2, 1, pole=0.96), 1, 2, -0.2, pole=0.96)
    x[np.arange(3500) % 7 != 3, 2] = np.nan
    return x, 1 / 86_400, {(0, 2), (1, 2)}


def a_little_of_everything(rows=1000):
    """A product, a pair with a sure direction and one without, and a heater stepped once."""
    rng = np.random.default_rng(0)
    current, field, torque, north, south, common = rng.standard_normal((6, rows))
    database, own, heater = *rng.exponential(size=(2, rows)), 1.0 * (np.arange(rows) > 600)
    x = {"current": current, "field": field, "torque": torque + np.roll(current * field, 1)}
    x |= {"database": database, "service": database + own}
    x |= {"north": north + common, "south": south + common, "heater": heater}
    room = smoothed(np.r_[0, heater[:-1]], 0.8) + 0.02 * noise(rng, rows, 1, 0.99)[:, 0]
    return pd.DataFrame(x | {"room": room})


PLANTS = [
    a_short_network,
    a_network_with_hidden_causes,
    a_network_of_noisy_sensors,
    a_network_within_a_sample,
    a_skewed_network_within_a_sample,
    a_network_in_block_means,
    a_network_of_curves,
    blood_flow,
    a_call_tree,
    two_saturating_followers,
    lorenz_96,
    lorenz_63,
    henon_maps,
    logistic_maps,
    a_product_and_a_square,
    prey_and_predator,
    a_step_test,
    a_valve_that_acts_at_once,
    an_identification_run,
    a_control_loop,
    a_well_that_is_read_weekly,
]
