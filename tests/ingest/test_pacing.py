import numpy as np
import pytest

from streamgc import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.pacing import Pacer


def test_a_fast_feed_falls_due_in_small_pieces_across_blocks():
    pacer, block = Pacer(1000, speed=2), Block(("a",), np.zeros((1000, 1)))
    pieces = [piece for _ in range(2) for piece in pacer.pieces(block)]
    assert max(len(piece) for _, piece in pieces) <= 41
    counts = np.cumsum([len(piece) for _, piece in pieces])
    assert counts[-1] == 2000
    np.testing.assert_allclose([due for due, _ in pieces], counts / 2000)


def test_without_a_rate_times_set_the_pace_and_never_run_backwards():
    block = Block(("a",), np.zeros((4, 1)), times=np.array([100.0, 103.0, 102.0, 104.0]))
    assert [due for due, _ in Pacer(None, 1).pieces(block)] == [0, 3, 4]


def test_without_a_rate_or_times_the_option_is_named():
    with pytest.raises(InputError, match="--rate"):
        list(Pacer(None, 1).pieces(Block(("a",), np.zeros((4, 1)))))
