"""A node `g/n` with a device `d`, over time."""

import numpy as np
import pytest

from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc_adapters.payloads import make_decoder
from tests.support import sparkplug as spb
from tests.support.clock import align
from tests.support.payloads import T

ARRIVAL = T + 5000  # The node's clock is not ours.


class Host:
    def __init__(self, subscription="spBv1.0/#"):
        self.tally, self.blocks = Tally(quiet=True), []
        self.decoder = make_decoder(SourceOptions(), self.tally, subscription)

    def take(self, kind, second, *metrics, path="n", seq=0, stamp=None):
        payload = spb.payload((T + (second if stamp is None else stamp)) * 1000, *metrics, seq=seq)
        blocks = self.decoder.decode(payload, f"spBv1.0/g/{kind}/{path}", ARRIVAL + second)
        self.blocks += blocks
        return blocks


def double(name, value, **more):
    return {"name": name, "datatype": spb.DOUBLE, "double": float(value), **more}


def session(number):
    return {"name": "bdSeq", "datatype": spb.INT64, "long": number}


@pytest.mark.parametrize(
    ("kind", "metric", "path", "missing"),
    [
        ("NDEATH", session(3), "n", ["n/a", "n/d/b"]),
        ("NDEATH", session(2), "n", []),
        ("DDEATH", {}, "n/d", ["n/d/b"]),
        ("NDATA", {"name": "a", "null": True}, "n", ["n/a"]),
        ("NDATA", double("a", 7, properties=spb.quality(500)), "n", ["n/a"]),
        ("NDATA", double("a", 7, properties=spb.quality(192)), "n", []),
    ],
)
def test_a_value_stands_until_it_is_said_to_be_gone(kind, metric, path, missing):
    host = Host()
    host.take("NBIRTH", 0, session(3), double("a", 0, time=1000))
    host.take("DBIRTH", 0, double("b", 0), path="n/d")
    for second in range(1, 200):
        host.take("NDATA", second, double("x", second), double("y", second), path="other")
        if second < 40:
            host.take("NDATA", second, double("a", second))
        if second == 100:
            host.take(kind, second, metric, path=path, stamp=0 if kind == "NDEATH" else None)
    result = align(host.blocks)
    for name in ("n/a", "n/d/b"):
        absent = result.times[np.isnan(result.of(name)[:, 0])] - T
        assert [t for t in absent if t > 100] == (list(range(101, 200)) if name in missing else [])
        assert not [t for t in absent if 1 < t < 100]
    assert result.dropped == {}


def test_data_without_a_birth_is_signed_and_asks_for_one():
    host = Host()
    [block] = host.take("NDATA", 0, {"name": "a", "int": 2**32 - 5}, {"name": "b", "long": 2**40})
    assert block.values.tolist() == [[-5, 2**40]]
    assert host.decoder.sparkplug.unborn == {"g/n"}


@pytest.mark.parametrize(("subscription", "lost"), [("spBv1.0/#", 2), ("spBv1.0/g/+/n", 0)])
def test_a_jump_of_seq_is_a_loss_where_all_messages_are_subscribed_to(subscription, lost):
    host = Host(subscription)
    host.take("NBIRTH", 0, double("a", 0), seq=254)
    for second, seq in enumerate([255, 0, 3, 4], 1):
        host.take("NDATA", second, double("a", second), seq=seq)
    assert host.tally.dropped.get("lost", 0) == lost
    assert [block.gap for block in host.blocks] == [False, False, False, bool(lost), False]
    assert bool(host.decoder.sparkplug.unborn) == bool(lost)
