"""streamgc: which of your signals drives which, live."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from streamgc.moved import MovedModules

if TYPE_CHECKING:
    from streamgc.errors import InputError
    from streamgc.methods.analysis import analyze
    from streamgc.monitor.embedded import Monitor
    from streamgc.sequential.engine import SequentialTest
    from streamgc.stats.network import Network
    from streamgc.stats.state import State

__all__ = ["InputError", "Monitor", "Network", "SequentialTest", "State", "analyze"]

# Names load on first use, so that the command line starts without numba, scipy or river.
_HOMES = {
    "InputError": "errors",
    "Monitor": "monitor.embedded",
    "Network": "stats.network",
    "SequentialTest": "sequential.engine",
    "State": "stats.state",
    "analyze": "methods.analysis",
}

sys.meta_path.append(MovedModules())


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("streamgc")
    if name not in _HOMES:
        raise AttributeError(f"module 'streamgc' has no attribute {name!r}")
    return getattr(import_module(f"streamgc.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
