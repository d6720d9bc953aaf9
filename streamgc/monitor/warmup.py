"""Loads or compiles a stream's kernels while its first samples are still arriving."""

import contextlib
import threading
from collections.abc import Callable
from importlib import import_module

import numpy as np
from numba.core import event

from streamgc.config.options import EngineOptions
from streamgc.errors import InputError
from streamgc.methods.analysis import analyze
from streamgc.sequential.engine import SequentialTest

RIVER_DELAY = 5.0

_warm: set[object] = set()


class _Compiling(event.Listener):
    depth = 0

    def on_start(self, _event: object) -> None:
        self.depth += 1

    def on_end(self, _event: object) -> None:
        self.depth -= 1


event.register("numba:compile", _compiling := _Compiling())


def is_compiling() -> bool:
    """Whether a kernel is being compiled, as against loaded from the cache."""
    return _compiling.depth > 0


def warm_up(options: EngineOptions, halfway: Callable[[], object] = lambda: None) -> None:
    """Run the sequential test and the main method once, so that no real window waits for that.

    `halfway` is called between the two.
    """
    main = options.method[0].name if options.method else None
    if (key := (options.guard, options.conditional, main)) in _warm:
        return
    _warm.add(key)
    noise = np.random.default_rng(0).standard_normal((256, 2))
    noise[1:, 1] += 2 * noise[:-1, 0]  # Announcing a link takes a kernel of its own.
    test = SequentialTest(["a", "b"], 1, guard=options.guard, conditional=options.conditional)
    test.update(noise)
    halfway()
    if main is not None:
        with contextlib.suppress(InputError):
            analyze(noise, method=main, order=1, diagnose=False)
        # river takes seconds to import, and is first needed just when a change is under way.
        later = threading.Timer(RIVER_DELAY, import_module, ["river.drift"])
        later.daemon = True
        later.start()
