"""Halves the pause of a first run: a second process compiles the kernels that are needed later.

numba compiles under one lock, so threads cannot share that work. Processes meet in the cache.
"""

import contextlib
import os
import subprocess
import sys
from collections.abc import Iterator
from typing import Any

from numba.core import event

from streamgc.config.options import StreamSettings
from streamgc.monitor.memory import free_memory
from streamgc.stats.kernel_cache import KernelCache
from streamgc.stats.threads import cores

COMPILING_BYTES = 2**30
"""Room for both compilers, and for the streams."""


class _Starter(event.Listener):
    """Starts the process when a kernel turns out not to be in the cache."""

    def __init__(self, arguments: list[str], stack: contextlib.ExitStack) -> None:
        self._arguments: list[str] | None = arguments
        self._stack = stack

    def on_start(self, started: Any) -> None:
        arguments, self._arguments = self._arguments, None
        is_kept = isinstance(started.data["dispatcher"]._cache, KernelCache)
        if arguments and is_kept and cores() > 1 and free_memory() > COMPILING_BYTES:
            with contextlib.suppress(OSError):
                process = subprocess.Popen(
                    [sys.executable, "-P", "-m", __name__, *arguments],
                    env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.DEVNULL,
                    stderr=subprocess.DEVNULL,
                )
                self._stack.enter_context(process)
                self._stack.callback(process.kill)

    def on_end(self, _ended: object) -> None:
        """Nothing is left to do."""


@contextlib.contextmanager
def second_compiler(settings: StreamSettings) -> Iterator[None]:
    """For a command that is about to run a stream with these settings."""
    arguments = [method.name for method in settings.method[:1]]
    arguments += ["incidents"] * (settings.map and settings.incidents)
    with contextlib.ExitStack() as stack:
        stack.enter_context(event.install_listener("numba:compile", _Starter(arguments, stack)))
        yield


if __name__ == "__main__":
    from streamgc.monitor.warmup import warm_up_method, warm_up_watch

    for name in sys.argv[1:]:
        if name == "incidents":
            warm_up_watch(incidents=True)
        else:
            warm_up_method(name)
