"""Loads or compiles a stream's kernels while its first samples are still arriving."""

import contextlib
import threading
from collections.abc import Callable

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
from streamgc.stats.arrays import Floats

RIVER_DELAY = 5.0  # A released name, which nothing reads.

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
        test = SequentialTest(["a", "b"], 1, guard=options.guard, conditional=options.conditional)
        test.update(_linked_noise())
        if watched["map"]:
            warm_up_watch(incidents=watched["incidents"])
    halfway()
    if main is not None:
        warm_up_method(main)


def warm_up_watch(*, incidents: bool) -> None:
    settings = StreamSettings.model_validate({"incidents": incidents})
    queue = WatchQueue(Watch("", settings, None, 0, stated=True))
    queue.put(Block(("a", "b"), _linked_noise()[: FIRST_REFIT + 1]))
    queue.work()


def warm_up_method(name: str) -> None:
    """On heavy tails, which the default method's guard has kernels of its own for."""
    with contextlib.suppress(InputError):
        analyze(_linked_noise(gain=0.4, freedom=4), method=name, order=1, diagnose=False)


def _linked_noise(gain: float = 2.0, freedom: float = 100) -> Floats:
    """Announcing a link takes a kernel of its own."""
    noise = np.random.default_rng(0).standard_t(freedom, (256, 2))
    noise[1:, 1] += gain * noise[:-1, 0]
    return noise
