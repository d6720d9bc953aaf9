"""One topic a channel, as ESPHome and first-generation Shelly devices send: `21.4`, `nan`, `ON`."""

import numpy as np

from streamgc_adapters.payloads.readings import Readings, Rejected
from streamgc_adapters.payloads.sender import Sender


def read(text: str, sender: Sender) -> Readings:
    value = sender.cell(text.strip('"'))
    if value is None:
        raise Rejected("it is neither a number nor a shape that is known; see --payload")
    sender.admit("a single value")
    return Readings(("",), np.array([[value]]), sparse=True)
