import struct

import numpy as np
import pytest

from tests.support.binary_files import read, xdf_chunk, xdf_header, xdf_samples

TRUE = 1000 + np.arange(1200) / 10
MARKS = [1010.0, 1058.0, 1062.9, 1066.0, 1110.0]
SET_AT = 1061.25


def recording(path, jump=0.0, rate=10, drift=0.0, spike=0.0, marks_last=False):
    """The sender's clock is 500 s behind the recorder's, until it jumps."""

    def sender(time):
        return time - 500 + jump * (time >= SET_AT) + drift * (time - 1000)

    noise = np.random.default_rng(0).normal(0, 2e-4, 24)
    noise[5] += spike
    parts = [
        b"XDF:",
        xdf_header(1, "Amp", "ab", rate=rate),
        xdf_header(2, "Keys", "k", "string", 0),
    ]
    for piece, error in zip(np.split(TRUE, 24), noise, strict=True):
        own = sender(piece[0])
        parts += [xdf_chunk(4, struct.pack("<Idd", n, own, piece[0] - own + error)) for n in (1, 2)]
        parts.append(xdf_samples(1, np.zeros((50, 2), "<f4"), sender(piece)))
        marks = [mark for mark in MARKS if piece[0] <= mark <= piece[-1] and not marks_last]
        parts += [xdf_samples(2, [b"go"], [sender(mark)]) for mark in marks]
    if marks_last:
        parts.append(xdf_samples(2, [b"go"] * 5, sender(np.array(MARKS))))
    path.write_bytes(b"".join(parts))
    return path


@pytest.mark.parametrize("marks_last", [False, True])
@pytest.mark.parametrize("jump", [0, 0.3, 2, -2, 30, -30, 1e4, -550])
def test_samples_and_markers_keep_their_times_when_a_clock_is_set(tmp_path, jump, marks_last):
    path = recording(tmp_path / "r.xdf", jump, drift=1e-4, spike=0.3, marks_last=marks_last)
    found, _, times, _ = read(path)
    np.testing.assert_allclose(times, TRUE, rtol=0, atol=3e-3)
    np.testing.assert_allclose([mark.time for mark in found.annotations], MARKS, rtol=0, atol=3e-3)
    assert found.notes == []


def test_a_stated_rate_that_the_stamps_belie_is_said(tmp_path):
    (note,) = read(recording(tmp_path / "r.xdf", rate=20))[0].notes
    assert "20 Hz, but the times show 10 Hz" in note
