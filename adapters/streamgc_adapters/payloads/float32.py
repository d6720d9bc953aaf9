"""Raw frames: a little-endian float32 for each channel, sample after sample."""

import numpy as np

from streamgc_adapters.payloads.readings import Readings, Rejected
from streamgc_adapters.payloads.sender import Sender

BYTES = 4


def read(payload: bytes, sender: Sender) -> Readings:
    """Without `--frame`, a message is one frame."""
    width = len(sender.frame) or max(1, len(payload) // BYTES)
    if not payload or len(payload) % (BYTES * width):
        raise Rejected(f"its {len(payload)} bytes are not whole frames of {width} float32 values")
    keys = sender.unnamed(width)
    sender.admit(f"frames of {width}")
    with np.errstate(invalid="ignore"):  # Widening a signalling NaN warns.
        return Readings(keys, np.frombuffer(payload, "<f4").reshape(-1, width).astype(float))
