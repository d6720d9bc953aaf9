import pickle

import numpy as np
import pytest

from streamgc import InputError, SequentialTest, State
from streamgc.config.options import StreamSettings
from streamgc.ingest.block import Block
from streamgc.pipeline.pipeline import Pipeline
from streamgc.river import GrangerTransformer
from tests.naive import rls
from tests.support.sequential import announcements, complex_linked, shared_bursts, watch


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.mark.parametrize("memory", [None, 200])
def test_statistic_and_coefficients_equal_complex_least_squares(rng, memory):
    x = complex_linked(rng, 500, channels=3) * [1e-3, 5j, 1] + [2 - 1j, 40j, 0]
    x[:, 2] = x[:, 2].real + np.linspace(0, 300, 500)  # A real channel, which is re-centred.
    x[rng.random(x.shape) < 0.01] = np.nan
    test, _ = watch(x, order=2, memory=memory)
    for i, j in np.argwhere(~np.eye(3, dtype=bool)):
        expected = rls.statistic(x, i, j, 2, 1 - 1 / memory if memory else 1)
        assert test.statistic[i, j] == pytest.approx(expected, rel=1e-6)
    assert np.argwhere(test.state == State.CAUSAL).tolist() == [[0, 1]]
    if memory is None:
        design, outcome = regression = rls.regression(x, 0, 1, 2)
        whole = np.isfinite(np.column_stack(regression)).all(axis=1)
        expected = np.linalg.lstsq(design[whole], outcome[whole])[0]
        np.testing.assert_allclose(test.coefficients(0, 1), expected, rtol=1e-5)


def test_the_guard_holds_on_bursts_of_complex_noise(rng):
    runs = [shared_bursts(rng, 1500, 4).view(complex) for _ in range(10)]
    assert sum(bool(announcements(x, hop=64)) for x in runs) <= 1
    assert sum(bool(announcements(x, hop=64, guard=False)) for x in runs) >= 5


def test_chunks_pickles_and_changes_of_channels_change_nothing(rng):
    x = complex_linked(rng, 400, channels=3)
    whole, expected = watch(x[:, :2])
    test = SequentialTest(whole.channels)
    changes = test.update(x[:37, :2])
    test = pickle.loads(pickle.dumps(test))
    test.add_channels(["passing"])
    changes += test.update(x[37:45])
    test.remove_channels(["passing"])
    assert changes + test.update(x[45:, :2]) == expected != []


def test_what_cannot_take_complex_signals_says_so(rng):
    with pytest.raises(InputError, match=r"conditional.*complex"):
        watch(complex_linked(rng, 20), conditional=True)
    with pytest.raises(InputError, match="'a' is complex"):
        GrangerTransformer().learn_one({"a": 1j, "b": 1})


def test_a_stream_tests_complex_signals_and_says_that_it_has_no_map(rng):
    x, pipeline = complex_linked(rng, 600), Pipeline("iq", StreamSettings())
    pipeline.feed(Block(("a", "b"), x))
    pipeline.finish()
    snapshot, (job,) = pipeline.snapshot(), pipeline.pending
    np.testing.assert_array_equal(snapshot.statistic, watch(x, memory=10_000)[0].statistic)
    assert (job.method, job.values.tolist()) == ("pairwise", x[:500].tolist())
    assert [warning.kind for warning in snapshot.warnings] == ["complex_signals"]
