"""Senders that report only what has changed, and ChirpStack's nested text."""

import json
from math import nan

import numpy as np
import pytest

from streamgc.ingest.align import Aligner
from streamgc.ingest.options import ClockOptions
from streamgc.ingest.tally import Tally
from tests.support.payloads import T, decoded, series


def kepware(second, values, bad):
    tags = [{"id": key, "v": value, "q": True} for key, value in values.items()]
    tags += [{"id": "steady", "q": False} | bad] if second == 150 else []
    return {"values": [tag | {"t": (T + second) * 1000} for tag in tags]}


def shelly(second, values, _):
    return {
        "params": {"ts": T + second, "em": values | ({"steady": None} if second == 150 else {})}
    }


@pytest.mark.parametrize(
    ("spell", "bad"),
    [*((kepware, bad) for bad in ({"v": 0}, {"v": None}, {"v": ""}, {})), (shelly, None)],
)
def test_a_steady_value_stands_until_it_is_said_to_be_gone(spell, bad):
    def values(second):
        return {"busy": second % 7 + 0.5} | ({"steady": second + 0.25} if second < 30 else {})

    blocks, rejected = decoded([("rig", json.dumps(spell(n, values(n), bad))) for n in range(200)])
    clock = Aligner(ClockOptions(), Tally(quiet=True))
    rows = [row for block in blocks for row in clock.push(block)] + clock.flush()
    times = np.concatenate([block.times for block in rows]) - T
    steady = np.concatenate([block.values[:, 1] for block in rows])
    assert (rejected, len(steady) > 190) == ({}, True)
    np.testing.assert_equal(steady[(times > 30) & (times < 149)], 29.25)
    np.testing.assert_equal(steady[times > 151], nan)


def test_fields_brings_back_what_is_a_shellys_own_affair():
    status = [json.dumps({"params": {"ts": T + n, "wifi": {"rssi": -60 - n}}}) for n in range(3)]
    assert list(series(status, fields="wifi.rssi").values()) == [[-60, -61, -62]]


def test_chirpstack_3_sends_its_readings_as_text():
    event = {"applicationID": "1", "deviceName": "n", "devEUI": "AQ=="}
    uplinks = [json.dumps(event | {"objectJSON": text}) for text in ('{"t": 1}', "", '{"t": 2}')]
    assert series(uplinks) == {"object.t": [1, 2]}
    assert decoded(uplinks)[1] == {"no_numbers": 1}
