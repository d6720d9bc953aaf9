import numpy as np
import pytest

from streamgc import find_links
from streamgc.channels.cycles import daily_harmonics, fit_cycle
from tests.support.signals import noise


@pytest.mark.parametrize(
    ("step", "days", "count"),
    [(60, 0.1, 0), (60, 1, 3), (60, 9, 5), (3600, 400, 12), (21600, 400, 2), (86400, 400, 0)],
)
def test_the_day_gets_the_harmonics_that_the_times_can_show(step, days, count):
    assert daily_harmonics(np.arange(0, days * 86400, step), 1 / step) == count


def cycling(seed):
    rng = np.random.default_rng(seed)
    turns = np.arange(3000)[:, None] / 47.3 + rng.random(8)
    x = noise(rng, 3000, 8) + rng.uniform(2, 4, 8) * np.sin(2 * np.pi * turns)
    x[3:, 5] += 0.4 * x[:-3, 2]
    return x


def test_a_cycles_period_is_exact_whatever_the_order_of_the_columns():
    x, every = cycling(0).T, np.ones(8, dtype=bool)
    one, other = (fit_cycle(v.copy(), np.arange(3000), every, every, 47.0)[0] for v in (x, x[::-1]))
    assert one == other == pytest.approx(47.3, abs=0.02)


def test_so_is_the_map():
    names, x = list("abcdefgh"), cycling(1)
    (one,), (other,) = (find_links(x[:, ::s], channels=names[::s]).links for s in (1, -1))
    assert (one.source, one.target) == (other.source, other.target) == ("c", "f")
    assert one.strength == pytest.approx(other.strength)
