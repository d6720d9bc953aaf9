from dataclasses import replace

import msgspec
import numpy as np
import pytest

from streamgc.export.board import Board
from streamgc.export.groups import groupings
from streamgc.export.history import MAP_POINTS
from streamgc.export.overview import Updates, overview
from streamgc.results.events import DecisionEvent
from streamgc.results.snapshot import Health
from streamgc.stats.diagnostic import Diagnostic
from streamgc.stats.state import State
from tests.support.maps import chain, incident, mapped
from tests.support.snapshots import window


def update(updates, board):
    return msgspec.json.encode(updates.next(board.snapshots["lab"], board.histories["lab"]))


def test_an_update_has_only_what_changed():
    board, updates, state = Board(), Updates(), mapped(chain("abc"))
    board.publish(state, [])
    assert {"map", "pairs", "sentence"} <= msgspec.json.decode(update(updates, board)).keys()
    board.publish(replace(state, samples=401), [])
    assert msgspec.json.decode(update(updates, board)) == {"samples": 401}


@pytest.mark.parametrize("pairs", [False, True])
def test_even_the_first_update_of_256_busy_channels_is_under_100_kb(pairs):
    names = [f"plant/unit{k // 8}/sensor{k % 8}" for k in range(256)]
    ends = np.random.default_rng(0).permuted(np.tile(np.arange(256), (3000, 1)), axis=1)[:, :2]
    links = list(dict.fromkeys((names[i], names[j]) for i, j in ends))
    suspects = [(name, "level") for name in names[:10]]
    incidents = tuple(incident(n, 10 * n, *suspects, closed=10 * n + 5) for n in range(1, 21))
    board, fit = Board(), window(names)
    events = [DecisionEvent("lab", 1, 1.8e9, *link, State.CAUSAL, 1.0, 0.1) for link in links]
    events += [replace(fit, end=10**7 + end, time=1.8e9 + end / 3) for end in range(1200)]
    board.publish(mapped(links[:2000], names, pairs=links[2000:], incidents=incidents), events)
    assert len(update(Updates(pairs=pairs), board)) < 100_000


def test_the_past_of_the_map_is_bounded():
    board = Board()
    for samples in range(MAP_POINTS + 5):
        board.publish(mapped(chain("abc"), samples=samples), [])
    assert len(board.histories["lab"].maps.points) == MAP_POINTS


@pytest.mark.parametrize(
    ("fields", "condition", "sentence"),
    [
        ({}, "normal", "All is normal."),
        (
            {"unwatched": {"c": "too few readings"}},
            "partial",
            "No incident, but 1 of 3 channels is not watched.",
        ),
        ({"unwatched": dict.fromkeys("abc", "muted")}, "partial", "No channel is being watched."),
        ({"health": Health(backlog=500)}, "normal", "All is normal."),
        (
            {"health": Health(backlog=4000)},
            "partial",
            "Catching up: 4,000 samples are yet to be checked.",
        ),
        (
            {"incidents": (incident(1, 100, ("a", "noise")), incident(2, 300, ("b", "stuck")))},
            "incident",
            "2 incidents are open: b, a.",
        ),
        ({"watching": False}, "learning", "Still learning what is normal."),
        ({"health": Health(silent=True)}, "stale", "The feed is silent."),
        ({"health": Health(error="No such file.")}, "stale", "Stopped: No such file."),
        ({"settings": {"incidents": False}}, "unwatched", "Incidents are off."),
        ({"settings": {"map": False}, "watching": False}, "unwatched", "Incidents are off."),
        (
            {"incidents": (incident(1, 300, ("b", "stuck")),)},
            "incident",
            "Incident: b got stuck at sample 300 (3 s).",
        ),
    ],
)
def test_only_a_watched_live_feed_is_called_normal(fields, condition, sentence):
    board = Board()
    board.publish(state := mapped(chain("abc"), **fields), [])
    view = overview(state, board.histories["lab"])
    assert (view["condition"], view["sentence"]) == (condition, sentence)


def test_channels_are_grouped_by_the_parts_that_tell_them_apart():
    rooms, kinds = ["hall", "lab", "attic"], ["co2", "light"]
    ways = groupings([f"site/{room}/{kind}" for room in rooms for kind in kinds])
    assert ways == [
        {"hall": [0, 1], "lab": [2, 3], "attic": [4, 5]},
        {"co2": [0, 2, 4], "light": [1, 3, 5]},
    ]
    assert groupings(["LA1", "LA2", "RH1", "RH2"])[0] == {"LA": [0, 1], "RH": [2, 3]}
    assert groupings([f"ch{k}" for k in range(20)]) == []


def test_the_feed_is_not_warned_of_what_is_ordinary_and_each_thing_is_said_once():
    warnings = (
        Diagnostic("unusable_channels", "Constant or missing, so not tested: c.", ("c",)),
        Diagnostic("counter", "A running total in b.", ("b",)),
        *[Diagnostic("unknown_channel", "There is no pump.")] * 2,
    )
    reasons = dict.fromkeys([(0, 2), (2, 0), (1, 2), (2, 1)], "c is constant")
    board = Board()
    board.publish(state := mapped(chain("ab"), warnings=warnings, reasons=reasons), [])
    view = overview(state, board.histories["lab"])
    assert view["warnings"] == ["There is no pump."]
    assert view["caveats"] == ["4 pairs cannot be tested: c is constant.", "A running total in b."]
