"""Serves the module paths of earlier releases. Both paths give the very same module."""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

MOVED = {
    "methods.assembly": "methods.preparation.assembly",
    "methods.cgci": "methods.least_squares.cgci",
    "methods.frozen": "methods.preparation.frozen",
    "methods.full": "methods.least_squares.full",
    "methods.gaps": "methods.preparation.gaps",
    "methods.group_lasso": "methods.penalised.group_lasso",
    "methods.group_path": "methods.penalised.group_path",
    "methods.hygiene": "methods.preparation.hygiene",
    "methods.information": "methods.nonlinear.information",
    "methods.inputs": "tables.inputs",
    "methods.lag_search": "methods.penalised.lag_search",
    "methods.lasso": "methods.penalised.lasso",
    "methods.lasso_covtest": "methods.penalised.lasso_covtest",
    "methods.lasso_path": "methods.penalised.lasso_path",
    "methods.mbts": "methods.least_squares.mbts",
    "methods.pairwise": "methods.least_squares.pairwise",
    "methods.perceptron": "methods.nonlinear.perceptron",
    "methods.pmime": "methods.nonlinear.pmime",
    "methods.pte": "methods.nonlinear.pte",
    "methods.refined": "methods.least_squares.refined",
    "methods.resampling": "methods.nonlinear.resampling",
    "methods.reversal": "methods.least_squares.reversal",
    "methods.ridge": "methods.penalised.ridge",
    "methods.signals": "methods.preparation.signals",
    "methods.sparse_model": "methods.penalised.sparse_model",
    "methods.sparse_network": "methods.penalised.sparse_network",
    "methods.stepwise": "methods.least_squares.stepwise",
    "methods.surrogate": "methods.nonlinear.surrogate",
    "monitor.analysis": "batch.analysis",
    "monitor.change": "pipeline.change",
    "monitor.checkpoint": "storage.checkpoint",
    "monitor.config": "config.loading",
    "monitor.engine": "pipeline.inference",
    "monitor.exporter": "results.exporter",
    "monitor.feed": "monitor.supervisor",
    "monitor.intake": "pipeline.preparation",
    "monitor.live": "monitor.embedded",
    "monitor.packing": "storage.frames",
    "monitor.pipeline": "pipeline.pipeline",
    "monitor.playback": "batch.playback",
    "monitor.recorder": "storage.recorder",
    "monitor.recording": "storage.recording",
    "monitor.replay": "batch.replay",
    "monitor.settings": "config.options",
    "monitor.snapshot": "results.snapshot",
    "monitor.windows": "pipeline.windows",
    "stats.diagnose": "channels.diagnose",
    "stats.spectral_lines": "channels.spectral_lines",
}
MOVED_ADAPTERS = {
    "formats.delimited.dates": "cells.dates",
    "formats.delimited.numbers": "cells.numbers",
}
_PATHS = {
    f"{package}.{old}": f"{package}.{new}"
    for package, moved in (("streamgc", MOVED), ("streamgc_adapters", MOVED_ADAPTERS))
    for old, new in moved.items()
}


class MovedModules(MetaPathFinder, Loader):
    """Finds the old paths in `MOVED` and `MOVED_ADAPTERS`."""

    def find_spec(self, fullname: str, path: object, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _PATHS else None

    def exec_module(self, module: ModuleType) -> None:
        # An import gives whatever stands in `sys.modules` once the module has run.
        sys.modules[module.__name__] = import_module(_PATHS[module.__name__])


def moved_names(path: str, names: str) -> Callable[[str], Any]:
    """A module's `__getattr__` for `names` that are now in a module that it may not import."""

    def find(name: str) -> Any:
        if name not in names.split():
            raise AttributeError(name)
        return getattr(import_module(path), name)

    return find
