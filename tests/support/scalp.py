"""Sources in a head, as electrodes on its scalp see them: all at once, each with its own noise."""

import numpy as np
from scipy.signal import lfilter

from tests.support.signals import noise


def cap(count):
    """(count, 3) places spread evenly over the upper half of the unit sphere."""
    height, turn = (np.arange(count) + 0.5) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    ring = np.sqrt(1 - height**2)
    return np.c_[ring * np.cos(turn), ring * np.sin(turn), height]


def dipoles(rng, electrodes, count, depth=0.3, tilt=0.5):
    """(electrodes, count) the potentials of dipoles that point about outwards; each peaks at 1."""
    places = rng.standard_normal((count, 3))
    places[:, 2] = np.abs(places[:, 2])
    places /= np.linalg.norm(places, axis=1, keepdims=True)
    apart = cap(electrodes)[:, None] - (1 - depth) * places
    moments = places + tilt * rng.standard_normal((count, 3))
    lead = (apart * moments).sum(axis=2) / np.linalg.norm(apart, axis=2) ** 3
    return lead / np.abs(lead).max(axis=0)


def rhythm(rng, rows, rate, hertz=10.0, width=2.0):
    """A resonance of variance 1."""
    pole = np.exp(-np.pi * width / rate)
    feedback = [1, -2 * pole * np.cos(2 * np.pi * hertz / rate), pole**2]
    x = lfilter([1], feedback, rng.standard_normal(rows + 1000))[1000:]
    return x / x.std()


def sources(rng, rows, count, rate):
    """(rows, count) independent slow noises of variance 1, a sixth of them with an alpha rhythm."""
    x = noise(rng, rows, count, 0)
    for k, corner in enumerate(rng.uniform(1, 4, count)):
        x[:, k] = lfilter([1], [1, -np.exp(-2 * np.pi * corner / rate)], x[:, k])
    x /= x.std(axis=0)
    for k in range(0, count, 6):
        x[:, k] += 2 * rhythm(rng, rows, rate, rng.uniform(8, 12))
    return x


def scalp(rng, rows, electrodes, rate, count=None, depth=0.3, sensor=0.2):
    """(rows, electrodes) with no delay anywhere."""
    lead = dipoles(rng, electrodes, count or electrodes, depth)
    x = sources(rng, rows, lead.shape[1], rate) @ lead.T
    return x + sensor * rng.standard_normal(x.shape)


def linked_sources(rng, rows, rate, delay=0.03, rhythmic=True):
    """(rows, 2) of variance 1. The second is the first after `delay` seconds, and its own noise."""
    lag = max(1, round(delay * rate))
    slow = noise(rng, rows + lag, 2, np.exp(-2 * np.pi * 2 / rate))
    slow /= slow.std(axis=0)
    first = rhythm(rng, rows + lag, rate) if rhythmic else slow[:, 0]
    return np.c_[first[lag:], 0.8 * first[:-lag] + 0.6 * slow[lag:, 1]]


def injected(rng, recording, rate, size, rhythmic):
    """A recording with two `linked_sources` of this size, and the pairs that count as their link.

    Each lies under an electrode, and spreads to the others as far as they are like that one. A
    pair counts if each of its ends gets at least half of its source.
    """
    alike = np.corrcoef((recording - recording.mean(axis=1, keepdims=True)).T)
    unlike = np.argwhere(alike < 0.5)
    spread = np.exp(-2 * (1 - alike[rng.choice(unlike)]) / rng.uniform(0.6, 0.9) ** 2)
    added = linked_sources(rng, len(recording), rate, rng.uniform(0.015, 0.05), rhythmic)
    true = np.argwhere(np.outer(*(spread > 0.5)))
    return recording + size * added @ spread, set(map(tuple, true.tolist()))
