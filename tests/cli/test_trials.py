import numpy as np
import pandas as pd
import pytest

from tests.support.commands import streamgc
from tests.support.trials import trials

NAMES = ["a", "b", "c"]
STEP = np.tile(np.arange(100), 60)
TRIAL = np.repeat(np.arange(60), 100)


def links(event):
    return [(link["source"], link["target"]) for link in event["links"]]


@pytest.fixture
def write(tmp_path):
    def write(x, name="data.csv", **columns):
        frame = pd.DataFrame(x.reshape(-1, 3), columns=NAMES).assign(**columns)
        frame.round(4).to_csv(tmp_path / name, index=False)
        return tmp_path / name

    return write


@pytest.mark.parametrize("command", ["analyze", "links"])
@pytest.mark.parametrize(
    ("columns", "flags"),
    [
        ({"take": [f"t{n}" for n in TRIAL]}, ["--trial", "take"]),
        ({"time": STEP / 100, "epoch": TRIAL}, []),
        ({"time": STEP / 100}, []),
    ],
    ids=["named", "by its name", "by the clock"],
)
def test_stacked_trials_are_fitted_together(write, command, columns, flags):
    result = streamgc(command, write(trials(0, evoked=4, levels=5), **columns), "--json", *flags)
    assert links(result.events[-1]) == [("a", "b")]
    assert "60 trials of 100 samples" in result.err
    assert "--keep-evoked" in result.err


@pytest.fixture
def session(write):
    """A trial a second. The link comes half-way through those that follow a `go`."""
    x = trials(0, link=0, evoked=4)
    x[::2] = trials(1, 30, link=np.r_[np.zeros(50), np.full(50, 0.6)], evoked=4)
    marker = np.where(STEP == 20, np.where(TRIAL % 2, "stop", "go"), "")
    return write(x, time=np.arange(6000) / 100, marker=marker)


CUT = ["--before", "200ms", "--after", "0.8s", "--alpha", "0.01"]


@pytest.mark.parametrize("command", ["analyze", "links"])
def test_trials_are_cut_around_annotations(session, command):
    def found(*flags):
        return links(streamgc(command, session, "--json", *CUT, "--around", *flags).events[-1])

    assert (found("go"), found("St*")) == ([("a", "b")], [])
    assert "was kept" in streamgc(command, session, *CUT, "--around", "go", "--keep-evoked").err


def test_a_window_slides_along_the_trial(session):
    flags = [*CUT, "--around", "go", "--window", "250ms", "--step", "25"]
    windows = streamgc("analyze", session, "--json", *flags).events
    assert [links(window) for window in windows] == [[], [], [("a", "b")], [("a", "b")]]
    assert [window["time"] for window in windows] == pytest.approx([0.04, 0.29, 0.54, 0.79])
    assert "a -> b: 0.42 to 0.67 s" in streamgc("analyze", session, *flags).out


def test_two_conditions_are_two_annotations_or_two_files(session, write):
    result = streamgc("compare", session, *CUT, "--around", "stop", "--versus", "go", "--json")
    assert [(d["source"], d["target"]) for d in result.events[0]["differences"]] == [("a", "b")]
    files = [write(trials(n, link=0.3 * n), f"{n}.csv", trial=TRIAL) for n in range(2)]
    assert "1 link differs between 60 and 60 trials" in streamgc("compare", *files).out


def test_samples_are_never_used_twice(session):
    result = streamgc("analyze", session, "--around", "go,stop", "--after", "1.5s", "--json")
    assert result.events[-1]["end"] == 5980
    assert "59 of 60 trials would overlap" in result.err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--around", "start", "--after", "1s"], "The recording has 'go' (30), 'stop' (30)"),
        (["--around", "go"], "Give --after"),
        (["--after", "1s"], "need --around"),
        (["--trial", "tiral"], "'tiral'"),
        (["--window", "20"], "needs trials"),
    ],
)
def test_a_wrong_cut_is_refused_with_its_fix(session, flags, message):
    result = streamgc("analyze", session, *flags)
    assert result.code == 2
    assert message in " ".join(result.err.split())


def test_groups_are_the_nodes(write):
    file = write(trials(0), trial=TRIAL)
    result = streamgc("analyze", file, "--groups", "left:a+c, right:b", "--json")
    assert links(result.events[-1]) == [("left", "right")]
    assert "NAME:A+B" in streamgc("analyze", file, "--groups", "a+c").err


def test_trials_count_samples_where_stamps_jitter_and_end_at_the_recording(write):
    times = np.arange(6000) / 100 + np.random.default_rng(0).uniform(0, 0.009, 6000)
    file = write(trials(0), time=times, marker=np.where(STEP == 20, "go", ""))
    cut = ["--around", "go", "--rate", "100", "--after"]
    assert "60 trials of 70 samples" in streamgc("analyze", file, *cut, ".5", "--before", ".2").err
    assert "60 trials of 80 to 90 samples" in streamgc("analyze", file, *cut, "0.9").err
