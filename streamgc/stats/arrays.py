"""Names for the array types used throughout."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Bools = NDArray[np.bool_]

Saved = dict[str, Any]
"""What `get_state` gives and `set_state` takes: numeric arrays, None, bools, ints, floats and
strings, nested in lists and string-keyed dicts. It shares no memory with its object."""
