"""Every module, name and argument of the first release is still there."""

import ast
import inspect
import pickle
from collections import defaultdict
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


def defined(path):
    """The public constants and classes of a file, without those that only rename another's."""
    for node in ast.parse(path.read_text()).body:
        if isinstance(node, ast.ClassDef):
            yield node.name
        elif isinstance(node, ast.Assign) and not isinstance(node.value, ast.Name | ast.Attribute):
            names = (n.id for t in node.targets for n in ast.walk(t) if isinstance(n, ast.Name))
            yield from (name for name in names if name[0].isupper() and len(name) > 1)


def test_a_name_has_one_meaning_unless_the_first_release_gave_it_several():
    kept = {(import_module(p).__file__, name) for p, names in RELEASED.items() for name in names}
    for moved, name in [("tables.table", "Table"), ("monitor.outlet", "REFRESH")]:
        kept.add((import_module(f"streamgc.{moved}").__file__, name))
    homes = defaultdict(list)
    for package in ("streamgc", "streamgc_adapters"):
        for path in Path(import_module(package).__file__).parent.rglob("*.py"):
            for name in defined(path):
                homes[name].append(str(path))
    clashes = {
        name: paths
        for name, paths in homes.items()
        if name[0] != "_" and len(paths) > 1 and any((path, name) not in kept for path in paths)
    }
    assert not clashes
