"""Small linear systems for the tests of the window methods."""

import numpy as np


def autoregress(coefficients, samples, seed=0):
    """Simulate `coefficients` (source, target, lag - 1) driven by unit white noise."""
    channels, _, order = coefficients.shape
    x = np.random.default_rng(seed).standard_normal((samples + 100, channels))
    stacked = coefficients.transpose(2, 0, 1)[::-1].reshape(-1, channels)
    for t in range(order, len(x)):
        x[t] += x[t - order : t].ravel() @ stacked
    return x[100:]


def one_link(samples=400, channels=3, seed=0):
    """Channels with a little memory, of which only the first drives the second, at lag 2."""
    coefficients = np.zeros((channels, channels, 2))
    coefficients[:, :, 0] = 0.3 * np.eye(channels)
    coefficients[0, 1, 1] = 0.9
    return autoregress(coefficients, samples, seed)


def mixed_rhythms(samples, seed, linked):
    """Five rhythms, of which the first may drive the second, seen through noisy, leaky sensors."""
    random = np.random.default_rng(seed)
    radius, angle = random.uniform(0.6, 0.95, 5), random.uniform(0.1, 2, 5)
    coefficients = np.dstack([np.diag(2 * radius * np.cos(angle)), np.diag(-(radius**2))])
    coefficients[0, 1, 1] = 0.5 * linked
    sources = autoregress(coefficients, samples, seed)
    mixing = np.eye(5) + (0.2 if linked else 0.6) * random.standard_normal((5, 5))
    return sources / sources.std(axis=0) @ mixing + 0.3 * random.standard_normal(sources.shape)


def pairs(matrix):
    """The `(source, target)` that are marked."""
    return {tuple(pair) for pair in np.argwhere(matrix).tolist()}
