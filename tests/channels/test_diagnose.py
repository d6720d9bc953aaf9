import numpy as np
import pytest
from scipy.signal import lfilter

from streamgc.channels.diagnose import diagnose

NAMES = tuple("abcdefgh")
T = np.arange(2048)[:, None]


def noise(rows=2048, seed=0):
    return np.random.default_rng(seed).standard_normal((rows, 4))


def found(x, order=5, rate=None):
    return {d.kind: d for d in diagnose(x, NAMES[: x.shape[1]], order, rate)}


def coupled(rows, seed):
    """A VAR(3) with a sharp resonance, a slow channel and heavy tails."""
    e = np.random.default_rng(seed).standard_t(4, (rows + 200, 5))
    x = e.copy()
    x[:, 0] = lfilter([1], [1, -0.95 * np.sqrt(2), 0.9025], e[:, 0])
    x[2:, 1] += 0.5 * x[:-2, 0]
    x[3:, 2] -= 0.4 * x[:-3, 0]
    x[:, 3] = lfilter([1], [1, -0.9], e[:, 3])
    x[:, 4] = lfilter([1], [1, -0.3], e[:, 4] + 0.5 * np.roll(x[:, 3], 1))
    return x[200:]


@pytest.mark.parametrize("rows", [256, 512, 2048])
def test_a_well_behaved_system_raises_next_to_nothing(rows):
    warned = [kinds for seed in range(150) if (kinds := [*found(coupled(rows, seed), 3, 400)])]
    assert len(warned) <= (0 if rows == 2048 else 3), warned


@pytest.mark.parametrize(
    ("added", "rate", "kind", "advice"),
    [
        (noise(seed=1)[:, :2].cumsum(axis=0), None, "unit_root", "--filter difference"),
        (T / 500, None, "unit_root", "--filter detrend"),
        (2 * np.sin(2 * np.pi * T / 288), 1 / 300, "cycle", "A daily cycle"),
        (np.sin(2 * np.pi * T / 24), None, "cycle", "--filter season:24."),
        (np.sin(2 * np.pi * T / 5), None, "cycle", "--filter season:5."),
        (0.7 * np.sin(2 * np.pi * T * 50.03 / 250), 250, "mains_hum", "--filter notch:50"),
        (30 * np.sin(2 * np.pi * T * 60 / 1000), 1000, "mains_hum", "--filter notch:60"),
        (np.sin(2 * np.pi * T * 60 / 100), 100, "mains_hum", "--filter notch:40"),
        (3 * lfilter([1], [1, *[0] * 8, -0.6], noise(seed=1)[:, :2], 0), 1, "not_white", "--order"),
    ],
)
@pytest.mark.parametrize("spoilt", [False, True])
def test_each_fault_names_its_channels_and_its_remedy(added, rate, kind, advice, spoilt):
    x = noise()
    x[:, 1:3] += added
    if spoilt:
        x = x * 1e-6 + 1
        x[::97], x[500, 1], x[600, 2], x[:, 3] = np.nan, 1e30, np.inf, np.nan
    warnings = found(x, rate=rate)
    assert list(warnings) == [kind]
    assert warnings[kind].channels == ("b", "c")
    assert advice in warnings[kind].message


def test_dependent_channels_are_named():
    x = noise(1000)
    referenced = (x - x.mean(axis=1, keepdims=True)).astype(np.float32)
    assert found(referenced)["dependent_channels"].channels == tuple("abcd")
    assert found(np.c_[x, 10 * x[:, 1]])["dependent_channels"].channels == ("b", "e")


def test_too_few_samples_says_how_many_are_needed():
    assert "at least 60" in found(noise(30))["too_few_samples"].message


@pytest.mark.parametrize("rows", [0, 1, 64, 65, 300, 100_000])
@pytest.mark.parametrize("order", [1, 32, 512])
def test_degenerate_channels_raise_nothing(rows, order):
    x = noise(rows) * [0, np.nan, 1e308 / 8, 1e-300]
    impulse = np.arange(rows) == 40
    assert set(found(np.c_[x, impulse, noise(rows)[:, 0]], order, 250)) <= {"too_few_samples"}
