import numpy as np
import pytest

from streamgc.export import board as boards
from streamgc.export.board import Board
from streamgc.export.history import NEWS, TRACE_POINTS, WINDOWS
from streamgc.export.views import pair_view, whole_history
from streamgc.results.events import ChangeEvent, DecisionEvent
from streamgc.stats.state import State
from tests.support.snapshots import snapshot, window


@pytest.fixture
def board(monkeypatch):
    monkeypatch.setattr(boards, "TRACE_SECONDS", 0)
    return Board()


@pytest.mark.parametrize("streams", [1, 640])
def test_only_the_recent_past_is_kept_and_less_of_it_among_many_streams(board, streams):
    for other in range(streams - 1):
        board.publish(snapshot(stream=f"other{other}"), [])
    for end in range(400, 1900):
        change = ChangeEvent("lab", end, None, "up", "mbts")
        board.publish(snapshot(samples=end), [window("abc", end), change])
    history, part = board.histories["lab"], 1 if streams == 1 else 10
    ends = [point.sample for point in history.strengths["mbts"].points]
    assert ends == list(range(1900 - WINDOWS // part, 1900))
    assert len(history.traces.points) == TRACE_POINTS // part
    assert len(history.news) == len(history.changes) == NEWS // part
    assert history.news[-1]["sample"] == 1899


def test_only_a_link_that_comes_or_goes_is_news(board):
    states = [State.ABSENT, State.CAUSAL, State.WAITING, State.ABSENT]
    events = [DecisionEvent("lab", k, None, "a", "b", s, 1.0, 0.1) for k, s in enumerate(states)]
    board.publish(snapshot(), events)
    assert [event["state"] for event in board.histories["lab"].news] == ["causal", "waiting"]


def test_a_late_channel_has_a_trace_from_when_it_came(board):
    board.publish(snapshot("ab", samples=1), [])
    board.publish(snapshot("abc", samples=2), [])
    history = board.histories["lab"]
    assert pair_view(history, 0, 1)["statistic"] == pytest.approx([80, 80], rel=1e-3)
    assert pair_view(history, 2, 0)["sample"] == [2]


def test_a_pairs_past_follows_its_names_when_a_channel_leaves(board):
    marked = np.zeros((3, 3))
    marked[1, 2] = 50
    causal = DecisionEvent("lab", 1, None, "a", "b", State.CAUSAL, 1.0, 0.1)
    board.publish(snapshot("abc", samples=1, statistic=marked), [causal, window("abc")])
    board.publish(snapshot("bc", samples=2), [window("bc")])
    history = board.histories["lab"]
    assert pair_view(history, 0, 1)["statistic"] == pytest.approx([50, 80], rel=1e-3)
    assert whole_history(history, 2)["out_strength"]["mbts"] == [[0, 0.3], [0, 0]]
    assert not history._causal


def test_a_forgotten_stream_leaves_nothing(board):
    board.publish(snapshot(), [])
    board.forget("lab")
    board.forget("never seen")
    assert not board.snapshots and not board.histories
