"""Loads or compiles a stream's kernels while its first samples are still arriving."""

import contextlib
import threading
from collections.abc import Callable
from importlib import import_module

import numpy as np
from numba.core import event

from streamgc.config.options import EngineOptions, StreamSettings
from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.methods.analysis import analyze
from streamgc.pipeline.refits import FIRST_REFIT
from streamgc.pipeline.watch import Watch
from streamgc.pipeline.watch_queue import WatchQueue
from streamgc.sequential.engine import SequentialTest

RIVER_DELAY = 5.0

_warm: set[object] = set()
_first_half = threading.Lock()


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
    """Run the sequential test, the map and the main method once, so that no sample waits for that.

    `halfway` is called before the method.
    """
    main = options.method[0].name if options.method else None
    watched = {key: getattr(options, key, False) for key in ("map", "incidents")}
    with _first_half:  # A second stream waits for the first one's.
        if (key := (options.guard, options.conditional, main, *watched.values())) in _warm:
            return
        _warm.add(key)
        noise = np.random.default_rng(0).standard_normal((256, 2))
        noise[1:, 1] += 2 * noise[:-1, 0]  # Announcing a link takes a kernel of its own.
        test = SequentialTest(["a", "b"], 1, guard=options.guard, conditional=options.conditional)
        test.update(noise)
        if watched["map"]:
            queue = WatchQueue(
                Watch("", StreamSettings.model_validate(watched), None, 0, stated=True)
            )
            queue.put(Block(("a", "b"), noise[: FIRST_REFIT + 1]))
            queue.work()
    halfway()
    if main is not None:
        with contextlib.suppress(InputError):
            analyze(noise, method=main, order=1, diagnose=False)
        # river takes seconds to import, and is first needed just when a change is under way.
        later = threading.Timer(RIVER_DELAY, import_module, ["river.drift"])
        later.daemon = True
        later.start()
