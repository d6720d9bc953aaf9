"""Where electrodes with 10-20 or 10-10 names lie on a head seen from above."""

import math
import re
from collections.abc import Sequence

from streamgc.export.drawing.layout import Place

# How many tenths of the way from the nose to the back of the head each row crosses the midline.
_ROWS = {"FP": 1, "AF": 2, "F": 3, "FC": 4, "FT": 4, "C": 5, "T": 5, "CP": 6, "TP": 6}
_ROWS |= {"P": 7, "PO": 8, "O": 9}
_OLD_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8", "T1": "FT9", "T2": "FT10"}
_EARS = {"A1": "T9", "A2": "T10", "M1": "TP9", "M2": "TP10"}
_ENDS = {"NZ": (0.0, 1.25), "IZ": (0.0, -1.25)}
_RING_COLUMN = 4
"""Electrodes 7 and 8 lie on the ring through Fpz, T7, Oz and T8, whose radius is 1."""
_ONLY_ON_A_HEAD = re.compile(r"[FCPO]+Z|(FP|AF|O)\d|EEG")
"""T1, P2 and F3 are as likely a plant's temperature, pressure and flow."""
LEAST_SHARE = 0.6
_CLOSEST = 0.1


def _place(name: str) -> Place | None:
    name = (_OLD_NAMES | _EARS).get(name, name)
    if not (match := re.fullmatch(r"([A-Z]+?)(Z|10|[1-9])", name)) or match[1] not in _ROWS:
        return _ENDS.get(name)
    row = _ROWS[match[1]]
    midline = (5 - row) / 4
    if match[2] == "Z":
        return 0.0, midline
    number, angle = int(match[2]), math.pi * row / 10
    x, y = math.sin(angle) * (-1) ** number, math.cos(angle)
    out = (number + 1) // 2 / _RING_COLUMN
    if abs(midline) == 1:  # The first and last rows lie on the ring.
        out = max(out, 1)
    return (x * out, y * out) if out >= 1 else (x * out, midline + (y - midline) * out)


def _words(name: str) -> list[str]:
    return re.findall(r"[A-Z0-9]+", name.upper())


def head_places(names: Sequence[str]) -> dict[int, Place]:
    """The right ear is at x > 0, and the nose at y > 0. Empty unless most names are electrodes.

    A bipolar channel lies between its two electrodes. Of two in one place, the first is given.
    """
    sites = [[word for word in _words(name) if _place(word)] for name in names]
    references = {pair[1] for pair in sites if len(pair) == 2}
    ignored = _EARS.keys() | (references if len(references) == 1 else set())
    places: dict[int, Place] = {}
    for channel, words in enumerate(sites):
        ends = words[:1] + [word for word in words[1:2] if word not in ignored]
        if points := [place for word in ends if (place := _place(word))]:
            x, y = (round(sum(axis) / len(points), 3) for axis in zip(*points, strict=True))
            if all(math.dist((x, y), other) >= _CLOSEST for other in places.values()):
                places[channel] = x, y
    sure = any(_ONLY_ON_A_HEAD.fullmatch(word) for name in names for word in _words(name))
    return places if sure and len(places) >= LEAST_SHARE * len(names) else {}
