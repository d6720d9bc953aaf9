"""The river transformer."""

import doctest
import pickle
from pathlib import Path

import numpy as np
import pytest
from river import checks, linear_model

import streamgc.river
from streamgc import InputError, SequentialTest
from streamgc.river import GrangerTransformer
from tests.support.linear import one_link

X = one_link(400)
SAMPLES = [dict(zip("abc", row, strict=True)) for row in X.tolist()]


def learnt(samples, model=None):
    model = model or GrangerTransformer(order=2)
    for sample in samples:
        model.learn_one(sample)
    return model


def test_it_passes_rivers_checks():
    checks.check_estimator(GrangerTransformer())


def test_the_example_runs():
    result = doctest.testmod(streamgc.river)
    assert result.attempted
    assert not result.failed


def test_it_gives_the_sequential_tests_indexes_in_any_order_of_features():
    test = SequentialTest(list("abc"), order=2)
    test.update(X)
    model = learnt(dict(reversed(sample.items())) for sample in SAMPLES)
    assert model.links == [("a", "b")]
    assert model.transform_one({})["a->b"] == test.strength[0, 1]


def test_features_may_appear_vanish_or_be_text():
    early = [{"b": sample["b"], 7: sample["c"], "site": "north"} for sample in SAMPLES[:100]]
    late = [{"a": sample["a"], "b": sample["b"], 7: None} for sample in SAMPLES[100:]]
    model = learnt([{}, *early, {}, *late])
    assert model.links == [("a", "b")]
    assert len(model.transform_one({})) == 6
    assert np.isfinite(list(model.transform_one({}).values())).all()


@pytest.mark.parametrize("conditional", [False, True])
def test_a_pickled_model_carries_on_exactly(conditional):
    model = learnt(SAMPLES[:150], GrangerTransformer(order=2, conditional=conditional))
    copy = pickle.loads(pickle.dumps(model))
    assert len({str(learnt(SAMPLES[150:], each).transform_one({})) for each in (model, copy)}) == 1


def test_it_learns_inside_a_pipeline():
    model = GrangerTransformer(order=2)
    pipeline = model | linear_model.LinearRegression()
    for sample in SAMPLES:
        pipeline.learn_one(sample, 1.0)
    assert model.links == [("a", "b")]


def test_bad_parameters_are_refused_at_once():
    with pytest.raises(InputError, match="order"):
        GrangerTransformer(order=0)


def test_a_model_pickled_by_the_first_release_carries_on():
    """It had learnt the first 150 samples."""
    model = pickle.loads((Path(__file__).parent / "fixtures/format-1/river.pickle").read_bytes())
    assert model.links == [("a", "b")]
    expected = learnt(SAMPLES).transform_one({})
    assert learnt(SAMPLES[150:], model).transform_one({}) == pytest.approx(expected)
    assert len(learnt([{"a": 1, "b": 2}] * 1100, model).transform_one({})) == 2


def test_endlessly_changing_features_take_bounded_memory_and_new_ones_get_in(monkeypatch):
    monkeypatch.setattr(streamgc.river, "MAX_CHANNELS", 24)
    model = learnt({f"id{t // 8}": 1.0} for t in range(600))
    size = len(pickle.dumps(model))
    learnt(({f"id{t // 8}": 1.0} for t in range(600, 2000)), model)
    assert len(pickle.dumps(model)) < 1.1 * size
    learnt(({"z": s["a"], "y": s["b"], f"new{t}": 1.0} for t, s in enumerate(SAMPLES)), model)
    assert model.links == [("z", "y")]


@pytest.mark.parametrize("conditional", [False, True])
def test_vanished_features_give_their_memory_back(conditional):
    crowd = dict.fromkeys(range(20), 1.0)
    model = learnt([SAMPLES[0] | crowd], GrangerTransformer(order=2, conditional=conditional))
    size = len(pickle.dumps(model))
    learnt(SAMPLES[1:], model)
    assert len(pickle.dumps(model)) < size / 5
    assert len(model.transform_one({})) == 6
    assert model.links == [("a", "b")]


def test_a_regular_feature_keeps_its_past_through_an_outage():
    model = learnt([*SAMPLES, *({"c": s["c"]} for s in SAMPLES), *SAMPLES[:32]])
    assert model.transform_one({})["a->b"] == pytest.approx(
        learnt(SAMPLES).transform_one({})["a->b"], rel=0.1
    )
