"""One topic a channel, as ESPHome and first-generation Shelly devices send: `21.4`, `nan`, `ON`."""

import re

import numpy as np

from streamgc_adapters.payloads import csv_lines
from streamgc_adapters.payloads.readings import Readings, Rejected
from streamgc_adapters.payloads.sender import Sender

SHAPE = "a single value"
PLAIN_NUMBER = re.compile(rb"-?\d{1,18}(\.\d{1,18})?")
_DECIMAL_COMMA = re.compile(r"[-+]?(\d+|[1-9]\d{0,2}(\.\d{3})+),(\d\d?|0\d+)")


def matches(text: str, sender: Sender) -> bool:
    """Whether a line is one value, such as `21,5` or `21.5 °C`, and no row of cells."""
    options = sender.options
    if not csv_lines.has_cells(text, sender):
        return True
    if options.separator:
        return False
    if sender.frame or sender.header or sender.offered or sender.cell(text.strip('"')) is None:
        return False
    if re.search(r"[;\t]|,(?!\d)", text):
        return False
    if not text[-1].isdigit():  # Words, quotes or a unit; but `1 NA` and `1 on` are rows.
        last = text.rpartition(" ")[2]
        return last == text or sender.cell(last) is None
    if " " in text or options.decimal == "point":
        return False
    if options.decimal == "comma" or sender.shape == SHAPE:
        return True
    # Two whole numbers are also a row, which is likelier where there is no other topic.
    return sender.one_of_topics and sender.shape is None and bool(_DECIMAL_COMMA.fullmatch(text))


def read(text: str, sender: Sender) -> Readings:
    value = sender.cell(text.strip('"'))
    if value is None:
        raise Rejected("it is neither a number nor a shape that is known; see --payload")
    sender.admit(SHAPE)
    return Readings(("",), np.array([[value]]), sparse=True)
