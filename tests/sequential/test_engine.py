import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.stattools import grangercausalitytests

from streamgc import InputError, SequentialTest, State
from tests.naive import rls
from tests.support.sequential import chain, gaussian, heavy_tails, linked, watch

both_models = pytest.mark.parametrize("conditional", [False, True])


@pytest.fixture
def rng():
    return np.random.default_rng(1)


@pytest.mark.parametrize("guard", [False, True])
@pytest.mark.parametrize(("scale", "offset"), [(1, 0), (1e-6, 0), (1e6, 0), (1, 1e6), (1e150, 0)])
@pytest.mark.parametrize(("order", "hop"), [(1, 1), (5, 16), (9, 200)])
def test_statistic_is_order_times_the_statsmodels_f(rng, order, hop, scale, offset, guard):
    x = heavy_tails(rng, 603) + linked(rng, 603)
    test, _ = watch(x * scale + offset, order=order, hop=hop, guard=guard)
    for i, j in ((0, 1), (1, 0)):
        f = grangercausalitytests(x[:, [j, i]], [order])[order][0]["ssr_ftest"][0]
        assert test.statistic[i, j] == pytest.approx(order * f, rel=1e-6)


@both_models
@pytest.mark.parametrize("memory", [None, 200])
def test_coefficients_equal_a_textbook_rls(rng, memory, conditional):
    x = linked(rng, 800) * [3, 0.2] + [5, -2]
    test, _ = watch(x, order=3, memory=memory, conditional=conditional)
    expected = rls.rls_coefficients(x, 0, 1, 3, 1 - 1 / memory if memory else 1)
    np.testing.assert_allclose(test.coefficients("ch0", 1), expected, atol=1e-6)


def test_every_pair_of_a_wide_gappy_stream_equals_weighted_least_squares(rng):
    x = gaussian(rng, 700, 11)
    x[:300][rng.random((300, 11)) < 0.02] = np.nan
    x[400:480, 9] = np.nan
    test, _ = watch(x, order=2, memory=300)
    for i, j in np.argwhere(~np.eye(11, dtype=bool)):
        expected = rls.statistic(x, i, j, 2, 1 - 1 / 300)
        assert test.statistic[i, j] == pytest.approx(expected, rel=1e-8)


def test_conditional_statistic_equals_weighted_least_squares(rng):
    x = chain(rng, 900)
    test, _ = watch(x, order=3, memory=400, conditional=True)
    for i, j in np.argwhere(~np.eye(3, dtype=bool)):
        expected = rls.statistic(x, i, j, 3, 1 - 1 / 400, given=[3 - i - j])
        assert test.statistic[i, j] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("memory", [None, 500])
def test_guard_score_equals_its_definition(rng, memory):
    x = linked(rng, 400, 0.8) + np.arange(400)[:, None] * 0.05
    x[0] += 40  # Forces the sums to be re-centred.
    test = SequentialTest(["a", "b"], order=3, memory=memory)
    announced = next(c for c in test.update(x) if c.state == State.CAUSAL and c.source == 0)
    seen = x[: announced.sample + 1]
    expected = rls.guard_score(seen, 0, 1, 3, 16, 1 - 1 / memory if memory else 1)
    score = watch(seen, order=3, memory=memory)[0].get_state()["arrays"]["score"][1, 0]
    assert score == pytest.approx(expected, rel=1e-6)


@both_models
def test_statistic_stays_exact_when_the_level_drifts_far(rng, conditional):
    x = linked(rng, 100_000)
    x[:, 0] += 1e8 * np.minimum(np.arange(len(x)) / 70_000, 1)
    test, _ = watch(x, memory=500, conditional=conditional)
    expected = rls.statistic(x[-20_000:], 0, 1, 5, 1 - 1 / 500)
    assert test.statistic[0, 1] == pytest.approx(expected, rel=1e-6)


@both_models
@pytest.mark.parametrize("hop", [1, 16, 100])
def test_chunking_and_checkpoints_change_no_bit(rng, hop, conditional):
    x = chain(rng, 900)
    x[[50, 333], [0, 2]] = np.nan, 1e30
    settings = {"hop": hop, "memory": 300, "conditional": conditional}
    whole, expected = watch(x, **settings)
    test, changes = SequentialTest(whole.channels, **settings), []
    for block in np.split(x, np.sort(rng.integers(0, len(x), 40))):
        changes += test.update(block)
        saved, test = test.get_state(), SequentialTest(whole.channels, **settings)
        test.set_state(saved)
    assert changes + test.decide() == expected != []
    np.testing.assert_array_equal(test.statistic, whole.statistic)


def test_looks_fall_on_hops_until_one_is_asked_for(rng):
    x = linked(rng, 150, 2.0)
    test = SequentialTest(["a", "b"], hop=1000)
    assert test.update(x) == []
    assert not test.statistic.any()
    assert [change[:4] for change in test.decide()] == [(149, 0, 1, State.CAUSAL)]
    assert test.decide() == []
    assert "1 causal, 1 waiting" in repr(test)


def test_more_transitions_than_the_log_holds_all_arrive():
    x = np.tile(np.r_[np.random.default_rng(0).random(100), [np.nan] * 200], 40)
    noisy = x[:, None] + np.random.default_rng(1).random((len(x), 6))
    changes = watch(noisy, order=1, memory=50)[1]
    assert sum(c.state == State.UNTESTABLE for c in changes) == 40 * 30
    assert [c.sample for c in changes] == sorted(c.sample for c in changes)


def test_no_lag_spans_a_marked_gap(rng):
    x = linked(rng, 400)
    test = SequentialTest(["a", "b"])
    test.update(x[:203])
    test.mark_gap()
    test.update(x[203:])
    expected = rls.statistic(np.insert(x, 203, np.nan, axis=0), 0, 1, 5)
    assert (test.samples, test.statistic[0, 1]) == (400, pytest.approx(expected))


@both_models
def test_channels_can_be_added_from_none(rng, conditional):
    x = linked(rng, 800, channels=10)
    test = SequentialTest([], conditional=conditional)
    for start, end, count in ((0, 3, 0), (3, 20, 1), (20, 405, 2), (405, 800, 10)):
        test.add_channels([f"ch{i}" for i in range(len(test.channels), count)])
        test.update(x[start:end, :count])
        x[start:end, count:] = np.nan
    expected, _ = watch(x, conditional=conditional)
    np.testing.assert_allclose(test.statistic, expected.statistic, rtol=1e-9)
    assert test.state[0, 1] == State.CAUSAL


def test_any_array_like_is_read_and_none_is_changed_or_kept(rng):
    x = np.round(100 * linked(rng, 64))
    expected = watch(x.copy())[0].statistic
    x.flags.writeable = False
    for blocks in ([x], [x.tolist()], [np.asfortranarray(x)], [x.astype("i2")], x, [[], x]):
        test = SequentialTest(["a", "b"])
        for block in blocks:
            test.update(block)
        test.statistic[:] = 0
        np.testing.assert_array_equal(test.statistic, expected)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        *(("order", value) for value in (0, 2.5, 10**9, True)),
        *(("alpha", value) for value in (0, 1, np.nan, "5%")),
        *(("memory", value) for value in (1, -5, np.nan)),
        *(("channel", value) for value in ("ab", ["a", "a"], [1, 2], 3, range(10**9))),
        ("hop", 0),
        ("min_effect", 0),
    ],
)
def test_a_bad_argument_is_named(name, value):
    with pytest.raises(InputError, match=name):
        SequentialTest(**{"channels": ["a", "b"], "channels" if name == "channel" else name: value})


@both_models
def test_a_test_too_large_for_memory_is_refused(conditional):
    with pytest.raises(InputError, match="GiB"):
        SequentialTest([str(i) for i in range(1000)], order=500, conditional=conditional)


@pytest.mark.parametrize("block", [np.zeros((2, 9)), [1, 2, 3], [["a", "b"]], [[1j, 2]], 4.0])
def test_a_bad_block_is_refused_and_loses_nothing(rng, block):
    test, _ = watch(linked(rng, 32))
    with pytest.raises(InputError, match="block"):
        test.update(block)
    assert test.samples == 32


def test_state_saved_under_other_settings_is_refused():
    with pytest.raises(InputError, match="order=3"):
        SequentialTest(["a", "b"]).set_state(SequentialTest(["a", "b"], order=3).get_state())


def test_a_frames_columns_are_matched_by_name(rng):
    x, test = linked(rng, 320), SequentialTest(["valve", "flow"])
    test.update(pd.DataFrame({"flow": x[:, 1], "valve": x[:, 0]}))
    np.testing.assert_array_equal(test.statistic, watch(x)[0].statistic)
