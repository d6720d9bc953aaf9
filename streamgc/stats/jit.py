"""The one way numba kernels are declared."""

import logging
import pickle
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import IndexDataCacheFile

F = TypeVar("F", bound=Callable[..., Any])

# Without `nnan` and `ninf`: NaN means missing here, and kernels must be able to test for it.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


class _CheckedCacheFiles(IndexDataCacheFile):
    """Takes a damaged cache file for a missing one, so that it is compiled and written anew.

    A power cut can leave files empty, cut off or partly zeroed. Machine code with a hole in it
    still unpickles, and then crashes the process, so it carries a checksum after the pickle.
    """

    def _dump(self, obj: object) -> bytes:
        data = bytes(super()._dump(obj))
        return data + _checksum(data)

    def _load_index(self) -> Any:
        try:
            with Path(self._index_path).open("rb") as file:
                pickle.load(file)  # numba's version, which has no checksum.
                intact = _is_intact(file.read())
            return super()._load_index() if intact else {}
        except Exception:  # Unpickling damaged bytes can raise nearly anything.
            return {}

    def _load_data(self, name: str) -> Any:
        data = (Path(self._cache_path) / name).read_bytes()
        return pickle.loads(data) if _is_intact(data) else None


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data, 1).to_bytes(4, "big")


def _is_intact(data: bytes) -> bool:
    return data[-4:] == _checksum(data[:-4])


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package nor the home folder can hold a cache.
        return cast(F, numba.njit(**options)(function))
    # numba has no public way to choose how cache files are read. NUMBA_DISABLE_JIT leaves no cache.
    if files := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        files.__class__ = _CheckedCacheFiles
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile on first call: serial, cached on disk, free of the GIL, sums vectorised."""
    return _compile(function, fastmath=_FAST_MATH)


def exact_kernel(function: F) -> F:
    """Like `kernel`, with arithmetic in the order written, so that chunking changes no bit."""
    return _compile(function)


class _CompileNotice(event.Listener):
    """Explains, once, the pause of a first run."""

    said = False

    def on_start(self, _event: object) -> None:
        if not self.said:
            self.said = True
            logging.getLogger("streamgc").info(
                "Compiling the numerical kernels. This happens once; later runs start at once."
            )

    def on_end(self, _event: object) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())
