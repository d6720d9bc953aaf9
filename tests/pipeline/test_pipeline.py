from dataclasses import replace

import numpy as np
import pytest

from streamgc import InputError, State, analyze
from streamgc.config.options import StreamSettings
from streamgc.ingest.block import Block
from streamgc.pipeline.pipeline import Pipeline
from streamgc.pipeline.windows import WindowJob, fit_window
from streamgc.results.events import SummaryEvent, WarningEvent, json_lines
from streamgc.storage.frames import pack, read_frame
from tests.support.commands import strict_json
from tests.support.plant import CHANNELS, plant


def completed(pipeline, outputs):
    events = []
    for output in outputs:
        is_job = isinstance(output, WindowJob)
        events += pipeline.complete(output, fit_window(output).outcome) if is_job else [output]
    return events


def run(pipeline, blocks, finish=True):
    events = [event for block in blocks for event in completed(pipeline, pipeline.feed(block))]
    if finish:
        events += [*completed(pipeline, pipeline.finish()), SummaryEvent(pipeline.snapshot())]
    return strict_json(b"\n".join(json_lines(events)).decode())


def pipeline_with(**options):
    return Pipeline("lab", StreamSettings(**options))


def cut(block, size):
    return [block.rows(start, start + size) for start in range(0, len(block), size)]


def timed(samples):
    return Block(CHANNELS, plant(samples), times=1.7e9 + np.arange(samples) / 100)


BUSY = {"order": "auto", "filter": "highpass:1,decimate:2", "window": "4s", "step": "1s"}


@pytest.mark.parametrize("size", [1, 7, 1000])
@pytest.mark.parametrize("options", [{}, BUSY])
def test_chunking_changes_no_event(size, options):
    block = timed(2403)
    whole = run(pipeline_with(**options), [block])
    assert {event["type"] for event in whole} >= {"decision", "window", "summary"}
    assert run(pipeline_with(**options), cut(block, size)) == whole


@pytest.mark.parametrize("at", [3, 500, 1234])
@pytest.mark.parametrize("options", [{}, BUSY, {"conditional": True}])
def test_a_restored_pipeline_carries_on_as_an_unbroken_one(tmp_path, at, options):
    block, first, second = timed(2403), pipeline_with(**options), pipeline_with(**options)
    before = run(first, [block.rows(0, at)], finish=False)
    (tmp_path / "state").write_bytes(pack(first.get_state()))
    with (tmp_path / "state").open("rb") as file:
        second.set_state(read_frame(file))
    assert completed(second, list(second.pending)) == []
    assert second.snapshot().windows.keys() == first.snapshot().windows.keys()
    assert before + run(second, [block.rows(at, 2403)]) == run(pipeline_with(**options), [block])


def test_a_window_is_the_fit_of_its_samples():
    values = plant(1000)
    events = run(
        pipeline_with(window=400, step=300, method="mbts", order=3), [Block(CHANNELS, values)]
    )
    windows = [event for event in events if event["type"] == "window"]
    assert [(w["start"], w["end"]) for w in windows] == [(0, 400), (300, 700), (600, 1000)]
    for window in windows:
        expected = analyze(values[window["start"] : window["end"]], method="mbts", order=3)
        assert window["strength"] == pytest.approx(expected.network_strength)


def test_each_method_has_its_own_window_and_step():
    pipeline = pipeline_with(window=200, step=200, method="mbts,pairwise:window=300:step=400")
    ends = {"mbts": [], "pairwise": []}
    for event in run(pipeline, [Block(CHANNELS, plant(800))]):
        if event["type"] == "window":
            ends[event["method"]].append((event["start"], event["end"]))
    assert ends == {
        "mbts": [(0, 200), (200, 400), (400, 600), (600, 800)],
        "pairwise": [(0, 300), (400, 700)],
    }


def test_a_recording_shorter_than_the_window_gets_one_fit():
    events = run(pipeline_with(), [Block(CHANNELS, plant(300))])
    assert [(e["start"], e["end"]) for e in events if e["type"] == "window"] == [(0, 300)]


def test_no_lag_spans_a_gap():
    # The only sign of a link lies across the gaps: flow's first sample copies valve's last.
    values = np.random.default_rng(1).standard_normal((4000, 3))
    values[4::4, 1] = 3 * values[3:-1:4, 0]
    blocks = cut(Block(CHANNELS, values), 4)
    states = []
    for gap in (False, True):
        pipeline = pipeline_with(order=1, window=2000)
        run(pipeline, [replace(block, gap=gap) for block in blocks])
        snapshot = pipeline.snapshot()
        states.append(
            (
                snapshot.state[0, 1] == State.CAUSAL,
                snapshot.windows["mbts-refined"].network.significant[0, 1],
            )
        )
    assert states == [(True, True), (False, False)]


def test_a_late_channel_joins_without_disturbing_what_was_learnt():
    values, late, alone = plant(2000), pipeline_with(), pipeline_with()
    run(late, [Block(CHANNELS[:2], values[:1000, :2]), Block(CHANNELS, values[1000:])])
    run(alone, [Block(CHANNELS[:2], values[:, :2])])
    assert late.snapshot().channels == CHANNELS
    np.testing.assert_allclose(late.snapshot().statistic[:2, :2], alone.snapshot().statistic)


def test_a_lasting_problem_is_announced_once():
    pipeline = pipeline_with(method="none")
    outputs = pipeline.feed(Block(CHANNELS, plant(40_000).cumsum(axis=0)))
    warnings = [output.diagnostic for output in outputs if isinstance(output, WarningEvent)]
    assert sum("--filter difference" in warning.message for warning in warnings) == 1
    assert pipeline.snapshot().warnings


def test_a_duration_without_a_rate_names_the_option():
    with pytest.raises(InputError, match="--rate"):
        pipeline_with(window="2s").feed(Block(CHANNELS, plant(10)))


def test_a_window_too_short_for_its_model_names_the_length_needed():
    with pytest.raises(InputError, match=r"needs \d+"):
        pipeline_with(window=12, method="full").feed(Block(CHANNELS, plant(10)))


@pytest.mark.parametrize("lacking", ["engine", "jobs", "dropped"])
def test_a_failed_set_state_changes_nothing(lacking):
    block, kept = timed(900), pipeline_with(filter="difference")
    before = run(kept, [block.rows(0, 300)], finish=False)
    other = pipeline_with(filter="difference")
    run(other, [block.rows(0, 700)], finish=False)
    with pytest.raises(KeyError):
        kept.set_state({key: part for key, part in other.get_state().items() if key != lacking})
    unbroken = run(pipeline_with(filter="difference"), [block])
    assert before + run(kept, [block.rows(300, 900)]) == unbroken
