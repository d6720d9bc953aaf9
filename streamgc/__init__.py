"""streamgc: which of your signals drives which, live."""

import sys
from importlib import import_module
from typing import Any

import lazy_loader

from streamgc.moved import MovedModules

sys.meta_path.append(MovedModules())

# Names load on first use, so that the command line starts without numba, scipy or river.
_load, _, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("streamgc")
    return _load(name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
