"""Compiled kernels on disk.

numba's own cache writes an index and then the code, so a failure between the two leaves an index
that vouches for older code. Here each file vouches for itself: it holds a checksum, the stamp of
its sources, and the code. One that is damaged or stale counts as missing.
"""

import contextlib
import fcntl
import hashlib
import logging
import pickle
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import IO, Any

import numba
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from streamgc.stats.kernel_sources import file_digest, stamp

_CHECKSUM_BYTES = 4
_LONGEST_WAIT, _POLL = 60.0, 0.05
"""In seconds. No kernel takes so long, unless the process that compiles it has been suspended."""
_FORMAT = (numba.__version__, file_digest(__file__))


class KernelCache(FunctionCache):
    """One file for each signature. `recipe` stands for how the function is compiled.

    Raises:
        RuntimeError: if no folder can hold a cache.
    """

    def __init__(self, function: Callable[..., Any], recipe: object) -> None:
        super().__init__(function)
        self._function, self._recipe = function, recipe

    @contextlib.contextmanager
    def turn(self) -> Iterator[None]:
        """Wait while another process compiles this kernel, so that it can be loaded instead."""
        with contextlib.ExitStack() as stack:
            with contextlib.suppress(OSError):  # Then both compile it.
                path = Path(self.cache_path, f"{self._impl.filename_base}.lock")
                _lock(stack.enter_context(path.open("ab")))
            yield

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # numba would first import all that it can compile, which doubles the time to start.
        rtsys.initialize(target_context)
        path, expected = self._entry(sig, target_context.codegen())
        try:
            data = path.read_bytes()
        except OSError:
            return None
        # Machine code with a hole in it, as a power cut leaves, would unpickle and then crash.
        checksum, body = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
        if checksum != _checksum(body) or not body.startswith(expected):
            return None
        try:
            signature, code = pickle.loads(body[len(expected) :])
        except (ImportError, AttributeError):  # A class that it names has moved.
            return None
        return self._impl.rebuild(target_context, code) if signature == sig else None

    def save_overload(self, sig: Any, data: Any) -> None:
        if not self._impl.check_cachable(data):
            return
        path, body = self._entry(sig, data.codegen)
        body += dumps((sig, self._impl.reduce(data)))
        draft = path.with_suffix(f".{uuid.uuid4().hex[:16]}.tmp")
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            draft.write_bytes(_checksum(body) + body)
            draft.replace(path)
        except OSError as error:
            _warn_once(error.strerror)
            with contextlib.suppress(OSError):
                draft.unlink()

    def _entry(self, sig: Any, codegen: Any) -> tuple[Path, bytes]:
        """The file for these argument types on this processor, and the stamp that it must bear."""
        variant = hashlib.sha256(f"{sig}{codegen.magic_tuple()}".encode()).hexdigest()[:16]
        path = Path(self.cache_path, f"{self._impl.filename_base}.{variant}.nbc")
        return path, stamp(self._function, (_FORMAT, self._recipe, sig))


def _lock(file: IO[bytes]) -> None:
    deadline = time.monotonic() + _LONGEST_WAIT
    while time.monotonic() < deadline:
        with contextlib.suppress(BlockingIOError):
            return fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        time.sleep(_POLL)
    return None


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data, 1).to_bytes(_CHECKSUM_BYTES, "big")


@cache
def _warn_once(reason: str | None) -> None:
    logging.getLogger("streamgc").warning(
        "Cannot save the compiled kernels (%s), so the next start compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written and has room.",
        reason,
    )
