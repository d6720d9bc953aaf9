"""The released path of `streamgc.results.events`: a real file, so that type checkers find it."""

import sys

from streamgc.results import events
from streamgc.results.events import *  # noqa: F403

sys.modules[__name__] = events
