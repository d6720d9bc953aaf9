"""Trials that nothing names as such, in a fit of the whole and in a replay."""

import numpy as np
import pandas as pd
import pytest

from streamgc import analyze
from streamgc.batch.playback import open_playback
from streamgc.batch.replay import Replay
from streamgc.batch.whole import read_whole
from streamgc.results.exporter import Exporter
from streamgc.tables.inputs import as_table
from tests.support.misleading import noise

TIME = np.arange(80)
RESPONSE = 8 * np.exp(-(((TIME[:, None] - [20, 23]) / 4) ** 2))


def trials(seed=0, size=1):
    rng = np.random.default_rng(seed)
    return [noise(rng, 80, 2) + size * RESPONSE for _ in range(30)]


def parted(each, blank=1):
    return np.vstack([np.r_[trial, np.full((blank, 2), np.nan)] for trial in each])


def kinds(result):
    return {note.kind for note in result.notes}


@pytest.mark.parametrize("kind", [np.asarray, lambda x: pd.DataFrame(x, columns=["a", "b"])])
def test_trials_between_blank_rows_give_what_a_list_of_them_gives(kind):
    each = [trial[: 70 + number % 10] for number, trial in enumerate(trials())]
    network = analyze(kind(parted(each)))
    np.testing.assert_allclose(network.p_value, analyze(each).p_value)
    assert not network.links
    assert {"stacked", "evoked_removed"} <= kinds(network)
    assert analyze(kind(parted(each)), trial="none").links


def test_longer_gaps_only_get_a_warning():
    table = as_table(parted(trials(), 9), None, None)
    assert (table.trials, kinds(table)) == (None, {"evoked_kept"})


def test_regular_gaps_alone_make_no_trials():
    assert not any(as_table(parted(trials(seed, 0)), None, None).notes for seed in range(20))


def stacked(size=1, **columns):
    return pd.concat(
        pd.DataFrame(
            {name: make(k) for name, make in columns.items()} | {"a": x[:, 0], "b": x[:, 1]}
        )
        for k, x in enumerate(trials(size=size))
    )


class Silent(Exporter):
    def publish(self, snapshot, events):
        pass


@pytest.mark.parametrize(
    ("frame", "options", "sign"),
    [
        (stacked(epoch=lambda k: k), {}, "the column epoch"),
        (stacked(time=lambda _: TIME / 100), {}, "the clock starts over"),
        (stacked(time=lambda k: 5 * k + TIME / 100), {}, "after each gap"),
        (stacked(0, time=lambda k: 5 * k + TIME / 100), {}, None),
        (stacked(epoch=lambda k: k), {"trial": "none"}, None),
    ],
)
def test_a_replay_of_trials_warns(tmp_path, frame, options, sign):
    frame.to_csv(path := tmp_path / "epochs.csv", index=False)
    with open_playback([path], options | {"map": False, "incidents": False}) as playback:
        Replay(playback, Silent()).run()
    said = [note for note in playback.origin.notes if "seems to hold trials" in note]
    assert [sign in note for note in said] == [True] * bool(sign)


def test_a_file_with_blank_rows_loses_its_response_too(tmp_path):
    np.savetxt(path := tmp_path / "epochs.csv", parted(trials()), delimiter=",")
    with open_playback([path], {}) as playback:
        assert "evoked_removed" in kinds(read_whole(playback).table)
