import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamgc.ingest.ring import RingBuffer


@given(
    st.lists(st.tuples(st.integers(1, 25), st.booleans()), min_size=1, max_size=12),
    st.integers(1, 10),
)
def test_latest_is_the_tail_with_a_missing_row_in_each_gap(blocks, wanted):
    ring, rows, count = RingBuffer(10), [], 0
    for length, gap in blocks:
        ring.append(np.arange(count, count + length, dtype=float)[:, None], gap=gap)
        rows += [(count + row, gap and row == 0) for row in range(length)]
        count += length
    expected = []
    for value, after_gap in rows[-wanted:]:
        expected += [np.nan, value] if after_gap and expected else [value]
    restored = RingBuffer(10)
    restored.set_state(ring.get_state())
    for buffer in (ring, restored):
        np.testing.assert_array_equal(buffer.latest(wanted)[:, 0], expected)


def test_a_late_channel_is_missing_before_it_appeared():
    ring = RingBuffer(4)
    ring.append(np.array([[1.0], [2.0]]))
    ring.append(np.array([[3.0, 30.0]]))
    np.testing.assert_array_equal(ring.latest(9), [[1, np.nan], [2, np.nan], [3, 30]])
