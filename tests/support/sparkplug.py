"""Sparkplug B payloads, written from the wire format so that tests do not share the schema."""

import struct

INT8, INT16, INT32, INT64, UINT32, FLOAT, DOUBLE, BOOLEAN, STRING = 1, 2, 3, 4, 7, 9, 10, 11, 12
_FIELDS = {
    "name": 1,
    "alias": 2,
    "time": 3,
    "datatype": 4,
    "null": 7,
    "properties": 9,
    "int": 10,
    "long": 11,
    "float": 12,
    "double": 13,
    "boolean": 14,
    "string": 15,
}


def _varint(number):
    return bytes([number]) if number < 128 else bytes([number & 127 | 128]) + _varint(number >> 7)


def _field(number, value):
    if number == _FIELDS["float"]:
        return _varint(number << 3 | 5) + struct.pack("<f", value)
    if number == _FIELDS["double"]:
        return _varint(number << 3 | 1) + struct.pack("<d", value)
    if isinstance(value, int):
        return _varint(number << 3) + _varint(value)
    data = value.encode() if isinstance(value, str) else value
    return _varint(number << 3 | 2) + _varint(len(data)) + data


def quality(code):
    """A metric's `properties`."""
    return _field(1, "Quality") + _field(2, _field(1, INT32) + _field(3, code))


def payload(milliseconds, *metrics, seq=0):
    """Each metric is a dict with some of the keys of `_FIELDS`."""
    encoded = (b"".join(_field(_FIELDS[k], v) for k, v in metric.items()) for metric in metrics)
    return _field(1, milliseconds) + b"".join(_field(2, one) for one in encoded) + _field(3, seq)
