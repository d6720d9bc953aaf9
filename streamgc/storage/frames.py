"""The framing that checkpoints and recordings share: checksummed MessagePack, with no pickle.

A frame is the payload's length (8 bytes) and CRC-32 (4 bytes), little-endian, then the payload.
An array is extension type 1, holding the packed list `[dtype, shape, bytes]`.
"""

import os
import struct
import zlib
from typing import Any, BinaryIO

import msgspec
import numpy as np

_HEAD = struct.Struct("<QI")
_ARRAY = 1


class DamagedError(Exception):
    """The bytes are not a whole, valid frame."""


def _encode(value: Any) -> Any:
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        parts = [value.dtype.str, value.shape, value.tobytes()]
        return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode(parts))
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"cannot store a {type(value).__name__}")


def _decode(_code: int, data: memoryview) -> np.ndarray:
    dtype, shape, raw = msgspec.msgpack.decode(data)
    return np.frombuffer(raw, dtype).reshape(shape).copy()


def encoded(value: Any) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_encode)


def decoded(payload: bytes) -> Any:
    try:
        return msgspec.msgpack.decode(payload, ext_hook=_decode)
    except (msgspec.DecodeError, ValueError, TypeError) as error:
        raise DamagedError(f"it cannot be decoded: {error}") from error


def frame_head(payload: bytes) -> bytes:
    return _HEAD.pack(len(payload), zlib.crc32(payload))


def pack(value: Any) -> bytes:
    """One frame."""
    payload = encoded(value)
    return frame_head(payload) + payload


def read_frame(file: BinaryIO) -> Any:
    """The next frame's value, or None at the end of the file."""
    head = file.read(_HEAD.size)
    if not head:
        return None
    if len(head) < _HEAD.size:
        raise DamagedError("it is cut short")
    length, checksum = _HEAD.unpack(head)
    if length > os.fstat(file.fileno()).st_size - file.tell():
        raise DamagedError("it is cut short")
    payload = file.read(length)
    if zlib.crc32(payload) != checksum:
        raise DamagedError("its checksum is wrong")
    return decoded(payload)
