"""A state that cannot be restored changes nothing."""

import numpy as np
import pytest

from streamgc.ingest.block import Block
from streamgc.ingest.filters import FilterChain
from streamgc.ingest.ring import RingBuffer


def test_filters_keep_their_state():
    chain = FilterChain(["difference", "decimate:2"], 100.0)
    blank = chain.get_state()
    chain.apply(Block(("a", "b"), np.arange(40.0).reshape(20, 2)))
    before = chain.get_state()
    with pytest.raises(ValueError, match="shorter"):
        chain.set_state({"stages": blank["stages"][:1]})
    np.testing.assert_equal(chain.get_state(), before)


def test_a_ring_keeps_its_samples():
    ring = RingBuffer(8)
    ring.append(np.ones((3, 2)))
    before = ring.get_state()
    with pytest.raises(ValueError, match="do not match"):
        ring.set_state({"values": np.zeros((5, 2)), "after_gap": np.zeros(2, dtype=bool)})
    np.testing.assert_equal(ring.get_state(), before)
