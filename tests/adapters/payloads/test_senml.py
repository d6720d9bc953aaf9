import json

import pytest

from tests.support.payloads import T, decoded, series


def packs(*each):
    return [json.dumps(pack) for pack in each]


@pytest.mark.parametrize(
    ("messages", "expected"),
    [
        (
            packs([{"bn": "d", "bu": "%RH", "v": 20}, {"u": "lon", "v": 24}, {"t": 1, "v": 21}]),
            {"d.%RH": [20, 21], "d.lon": [24]},
        ),
        (
            packs([{"n": "d", "u": "Cel", "v": 1}], [{"n": "d", "u": "%EL", "v": 98}]),
            {"d": [1], "d.%EL": [98]},
        ),
        (packs([{"n": "d", "u": "W", "v": 1, "s": 50}]), {"d": [1], "d.sum": [50]}),
        (packs([{"n": "d", "s": 50}], [{"n": "d", "v": 1}]), {"d": [50], "d.value": [1]}),
        (packs([{"bu": "Cel", "bv": 20}, {"n": "a", "v": 1}]), {"a": [21]}),
        (packs([{"bver": 10, "n": "a", "v": 1, "other": 2}]), {"a": [1]}),
    ],
)
def test_each_quantity_is_a_channel(messages, expected):
    found = series(messages, received=T)
    assert {name: [v for v in values if v == v] for name, values in found.items()} == expected


@pytest.mark.parametrize("more", [{"bver": 11}, {"bver": "10"}, {"scale_": 2}])
def test_what_must_be_understood_and_is_not_is_refused(more):
    assert decoded(packs([{"n": "a", "v": 1}, {"n": "b", "v": 1} | more])) == ([], {"malformed": 1})


def test_relative_times_never_take_the_wall_clock():
    [block], _ = decoded(packs([{"n": "a", "v": 2}, {"n": "a", "t": -5, "v": 1}]))
    assert (block.times, block.values.tolist()) == (None, [[1], [2]])
