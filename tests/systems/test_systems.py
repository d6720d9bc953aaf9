import numpy as np
import pytest
from sklearn.metrics import f1_score, matthews_corrcoef, recall_score

from streamgc import InputError, analyze
from streamgc.systems import SYSTEMS, score, simulate
from streamgc.systems.var import Var


@pytest.mark.parametrize("name", SYSTEMS)
def test_a_seed_fixes_a_finite_realisation_whatever_its_length(name):
    long = simulate(name, 1500, seed=3)
    assert np.isfinite(long.data).all()
    assert long.data.shape == (1500, len(long.channels))
    np.testing.assert_array_equal(simulate(name, 700, seed=3).data, long.data[:700])
    assert not np.allclose(simulate(name, 700, seed=4).data, long.data[:700])


def test_the_strided_recursion_is_the_plain_one():
    rng = np.random.default_rng(0)
    coefficients, values = 0.2 * rng.standard_normal((3, 3, 4)), rng.standard_normal((104, 3))
    fast = Var(coefficients).run(values[:4], values[4:])
    for t in range(4, 104):
        values[t] += sum(values[t - lag - 1] @ coefficients[:, :, lag] for lag in range(4))
    np.testing.assert_allclose(fast, values[4:], atol=1e-10)


@pytest.mark.parametrize(("name", "links"), [("s1", 7), ("S2", 4), ("s3", 38), ("sequential", 1)])
def test_the_stated_links_are_the_ones_in_the_data(name, links):
    run = simulate(name, 5000)
    assert run.links.sum() == links
    np.testing.assert_array_equal(analyze(run.data, "full", alpha=1e-4).significant, run.links)


def test_a_switching_plant_shows_just_its_scheduled_links_even_pair_by_pair():
    run = simulate("switching", 6000, channels=18)
    assert [start for start, _ in run.schedule] == list(range(0, 6000, 1000))
    for start, links in run.schedule:
        found = analyze(run.data[start + 5 : start + 1000], "pairwise", alpha=1e-4).significant
        np.testing.assert_array_equal(found, links)


def test_scores_are_those_of_scikit_learn():
    found, truth = np.random.default_rng(0).random((2, 9, 9)) < 0.4
    ours, pairs = score(found, truth), ~np.eye(9, dtype=bool)
    arguments = truth[pairs], found[pairs]
    assert ours.mcc == pytest.approx(matthews_corrcoef(*arguments))
    assert ours.f_measure == pytest.approx(f1_score(*arguments))
    assert ours.sensitivity == pytest.approx(recall_score(*arguments))
    assert ours.specificity == pytest.approx(recall_score(*arguments, pos_label=False))
    assert ours.hamming == (found != truth)[pairs].sum()


@pytest.mark.parametrize("options", [{"depth": 1}, {"channels": 1}, {"coupling": "much"}])
def test_a_wrong_option_gets_a_message(options):
    with pytest.raises(InputError):
        simulate("s4", 10, **options)
