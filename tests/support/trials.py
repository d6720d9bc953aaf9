"""Trials with a known link, from channel 0 to channel 1."""

import numpy as np
from scipy.signal import lfilter


def trials(seed, count=60, length=100, *, link=0.3, evoked=0.0, levels=0.0, pole=0.5, channels=3):
    """(count, length, channels). `link` may differ by sample. Responses lie 4 samples apart."""
    rng, warm_up = np.random.default_rng(seed), 100
    noise = rng.standard_normal((count, warm_up + length, channels))
    source = lfilter([1], [1, -pole], noise[:, :, 0])
    weights = np.pad(np.broadcast_to(link, length), (warm_up - 1, 0), mode="edge")
    noise[:, 1:, 1] += weights * source[:, :-1]
    x = lfilter([1], [1, -pole], noise, axis=1)[:, warm_up:]
    delays = np.arange(length)[:, None] - 0.3 * length - 4 * np.arange(channels)
    own = rng.standard_normal((count, 1, 1)) + rng.standard_normal((count, 1, channels))
    return x + evoked * np.exp(-((delays / 5) ** 2)) + levels * own


def pairs(result):
    return {(link.source, link.target) for link in result.links}


LINK = {("ch0", "ch1")}
