"""The one way numba kernels are declared."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

F = TypeVar("F", bound=Callable[..., Any])

# Without `nnan` and `ninf`: NaN means missing here, and kernels must be able to test for it.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the package nor the home folder can hold a cache.
        return cast(F, numba.njit(**options)(function))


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
