"""Signals for the sequential test's tests and studies. Each is (samples, channels)."""

import numpy as np
from scipy.signal import lfilter

from streamgc import SequentialTest, State
from tests.support.misleading import band_pass


def watch(x, **settings):
    """A test that has taken all of `x`, and its transitions."""
    test = SequentialTest([f"ch{i}" for i in range(x.shape[1])], **settings)
    return test, test.update(x) + test.decide()


def announcements(x, **settings):
    """The transitions to `causal`."""
    return [change for change in watch(x, **settings)[1] if change.state == State.CAUSAL]


def coloured(noise, pole=0.5):
    return lfilter([1.0], [1.0, -pole], noise, axis=0)


def linked(rng, samples, coupling=0.5, channels=2):
    """White noise in which channel 0 drives channel 1 at lag 1. `coupling` may vary by sample."""
    x = rng.standard_normal((samples, channels))
    x[1:, 1] += (coupling * x[:, 0])[:-1]
    return x


def chain(rng, samples):
    """0 -> 1 -> 2."""
    x = linked(rng, samples, 0.8, channels=3)
    x[1:, 2] += 0.8 * x[:-1, 1]
    return x


def gaussian(rng, samples, channels=2):
    return coloured(rng.standard_normal((samples, channels)))


def heavy_tails(rng, samples, channels=2):
    return coloured(rng.standard_t(2.5, (samples, channels)))


def shared_volatility(rng, samples, channels=2):
    """One slowly varying scale, whose logarithm has unit variance, for all channels."""
    scale = np.exp(coloured(0.2 * rng.standard_normal((samples, 1)), 0.98))
    return coloured(scale * rng.standard_normal((samples, channels)))


def shared_bursts(rng, samples, channels=2):
    """About every 500 samples, all channels are 10 times as loud for 20."""
    loud = lfilter(np.ones(20), [1.0], rng.random((samples, 1)) < 0.002, axis=0) > 0
    return coloured(np.where(loud, 10.0, 1.0) * rng.standard_normal((samples, channels)))


def held(rng, samples, channels=2):
    """Sensors that report every 2 to 20 samples, at their own phases, held in between."""
    period, steps = rng.integers(2, 21), np.arange(samples)[:, None]
    latest = (steps + rng.integers(period, size=channels)) // period
    readings = coloured(rng.standard_normal((samples + 1, channels)), 0.8)
    return np.take_along_axis(readings, latest, axis=0)


def quantised(rng, samples, channels=2):
    """Slow signals rounded so coarsely that most samples repeat."""
    return np.round(coloured(0.1 * rng.standard_normal((samples, channels)), 0.995))


def gappy(rng, samples, channels=2):
    x = gaussian(rng, samples, channels)
    return np.where(rng.random(x.shape) < 0.02, np.nan, x)


def rare_events(rng, samples, channels=2):
    """0 or 1, with 0.5% to 3% of ones."""
    return 1.0 * (rng.random((samples, channels)) < rng.uniform(0.005, 0.03))


def band_passed(rng, samples, channels=2):
    return band_pass(coloured(rng.standard_normal((samples + 412, channels)), 0.8))


def shared_shift(rng, samples, channels=2):
    """Every level moves at once, in the first half, by 1 to 30 times the noise."""
    x = gaussian(rng, samples, channels)
    x[rng.integers(50, samples // 2) :] += 30 ** rng.random()
    return x


def reboot_row(rng, samples, channels=2):
    """Sensors at 10 to 300 times their noise, which all read 0 in one row."""
    x = gaussian(rng, samples, channels) + 10 * 30 ** rng.random(channels)
    x[rng.integers(samples // 4)] = 0
    return x


NULLS = (
    *(gaussian, heavy_tails, shared_volatility, shared_bursts, held, quantised, gappy),
    *(rare_events, band_passed, shared_shift, reboot_row),
)


def complex_linked(rng, samples, coupling=0.5j, channels=2):
    """As `linked`, on circular noise of unit variance."""
    x = rng.standard_normal((samples, 2 * channels)).view(complex) / np.sqrt(2)
    x[1:, 1] += coupling * x[:-1, 0]
    return x


def shifted_apart(recording, rng, samples, channels=2):
    """Different channels of a recording, from stretches that do not overlap."""
    stretches = len(recording) // samples
    starts = samples * rng.choice(stretches, channels, replace=False)
    starts += rng.integers(len(recording) - stretches * samples + 1)
    columns = rng.choice(recording.shape[1], channels, replace=False)
    return np.column_stack(
        [recording[at : at + samples, i] for at, i in zip(starts, columns, strict=True)]
    )


def michigan_eeg(data):
    """The 18 scalp channels, without SP1, SP2 and Cz."""
    x = np.loadtxt(data / "eeg_michigan/eeg_21ch_100hz.csv", delimiter=",", skiprows=1)
    return np.delete(x, [10, 11, 19], axis=1)


def room_temperatures(data):
    """Pair 69 of Mooij et al. (2016), as (outside, inside)."""
    return np.loadtxt(data / "tuebingen/pair0069.txt")[:, ::-1]


def paper_model_at_0_db(rng, samples, coupling=0.25):
    """Equations 27 and 7 of Devendra, Chopra and Appaiah: noise as strong as each signal."""
    noise = np.sqrt([1.0, 1 + coupling**2]) * rng.standard_normal((samples, 2))
    return linked(rng, samples, coupling) + noise


def effect_at_0_db(coupling=0.25):
    """The Granger index of `paper_model_at_0_db`."""
    return -np.log1p(-(coupling**2) / (4 * (1 + coupling**2)))
