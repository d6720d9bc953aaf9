"""Every module, name and argument of the first release is still there."""

import inspect
import pickle
from functools import reduce
from importlib import import_module
from pathlib import Path

import pytest

from streamgc.moved import MOVED

# A line is a module, then its names; a function is followed by its parameters.
LINES = (Path(__file__).parent / "fixtures" / "released-names.txt").read_text().splitlines()
RELEASED = {module: names for module, *names in map(str.split, LINES)}


@pytest.mark.parametrize("path", RELEASED)
def test_a_released_module_keeps_its_names_and_arguments(path):
    module = import_module(path)
    for entry in RELEASED[path]:
        name, _, parameters = entry.rstrip(")").partition("(")
        found = reduce(getattr, name.split("."), module)
        if parameters:
            positional, _, keywords = (part.strip(",") for part in parameters.partition("*"))
            now = list(inspect.signature(getattr(found, "py_func", found)).parameters)
            before = positional.split(",") if positional else []
            assert now[: len(before)] == before, entry
            assert set(keywords.split(",")) - {""} <= set(now), entry


@pytest.mark.parametrize(("old", "new"), [*MOVED.items(), ("monitor.events", "results.events")])
def test_an_old_path_gives_the_very_same_module(old, new):
    module = import_module(f"streamgc.{old}")
    assert module is import_module(f"streamgc.{new}")
    assert module.__spec__.name == f"streamgc.{new}"


def test_a_pickle_that_names_an_old_path_loads():
    found = pickle.loads(b"cstreamgc.monitor.snapshot\nSnapshot\n.")
    assert found is import_module("streamgc.results.snapshot").Snapshot
