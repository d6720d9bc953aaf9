"""Signals that mislead a plain Granger test. Each takes a Generator; none has a link."""

import numpy as np
from scipy import signal


def noise(rng, rows=2000, channels=4, pole=0.5):
    white = rng.standard_normal((rows + 200, channels))
    return signal.lfilter([1], [1, -pole], white, axis=0)[200:]


def linked(rng, rows=2000, channels=4, gain=0.5, pole=0.5):
    """`noise`, but for a link from channel 0 to channel 1."""
    x = noise(rng, rows + 1, channels, pole)
    x[1:, 1] += gain * signal.lfilter([1], [1, -pole], x[:-1, 0])
    return x[1:]


def events(rng, rows=2000, channels=6, chance=0.01):
    return (rng.random((rows, channels)) < chance) * 1.0


def swell(rng, rows=2000, depth=0.15):
    return np.exp(depth * noise(rng, rows, 1, 0.98))


def band_pass(x, low=1, high=40, rate=250):
    """Without delay, as EEG is filtered. It loses 412 samples."""
    taps = signal.firwin(413, [low, high], pass_zero=False, fs=rate)
    return signal.fftconvolve(x, taps[:, None], mode="valid", axes=0)


def shifted(rng, x, size=3.0, count=1):
    """Every level moves at the same `count` rows, by about `size`, up or down."""
    for row in rng.integers(len(x) // 10, len(x) * 9 // 10, count):
        x[row:] += size * rng.uniform(0.7, 1.3, x.shape[1]) * rng.choice([-1, 1], x.shape[1])
    return x


def rebooted(rng, x, level):
    x = x + level
    x[rng.integers(len(x))] = 0
    return x


def sun(rng, rows, channels, period=24):
    turns = np.arange(rows)[:, None] / period + rng.uniform(0, 0.2, channels)
    return 8 * np.maximum(0, np.sin(2 * np.pi * turns))


def _butterworth(rng):
    sections = signal.butter(4, [1, 30], "bandpass", fs=250, output="sos")
    return signal.sosfiltfilt(sections, noise(rng, 4000, 4, 0.8), axis=0)[500:-500]


def _bursts(rng):
    return noise(rng, pole=0) * (1 + 8 * np.repeat(rng.random((100, 1)) < 0.05, 20, axis=0))


UNLINKED = {
    "Gaussian": noise,
    "0.5% ones": lambda rng: events(rng, chance=0.005),
    "3% ones, 14 channels, 463 samples": lambda rng: events(rng, 463, 14, 0.03),
    "Heavy tails": lambda rng: rng.standard_t(2, (500, 8)),
    "Shared volatility": lambda rng: swell(rng) * noise(rng, pole=0),
    "Mild shared volatility, 400 samples": lambda rng: (
        swell(rng, 400, 0.07) * noise(rng, 400, pole=0)
    ),
    "Shared bursts": _bursts,
    "1-40 Hz of 250, FIR": lambda rng: band_pass(noise(rng, 4000, 4, 0.8)),
    "1-30 Hz of 250, Butterworth": _butterworth,
    "8-13 Hz of 250, FIR": lambda rng: band_pass(noise(rng, 4000, 4, 0.8), 8, 13),
    "One shift of 1": lambda rng: shifted(rng, noise(rng), 1),
    "One shift of 3": lambda rng: shifted(rng, noise(rng)),
    "Four shifts of 3": lambda rng: shifted(rng, noise(rng), 3, 4),
    "Six shifts of 20": lambda rng: shifted(rng, noise(rng), 20, 6),
    "Held for 7 samples": lambda rng: np.repeat(noise(rng, 300), 7, axis=0),
    "A reboot row": lambda rng: rebooted(rng, noise(rng, pole=0.9), [9, 15, 70, 700]),
}
