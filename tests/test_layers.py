import ast
from pathlib import Path

import streamgc

LAYERS = [
    {"cli"},
    {"cluster"},
    {"batch"},
    {"export"},
    {"monitor"},
    {"storage"},
    {"pipeline"},
    {"results"},
    {"config"},
    {"incidents"},
    {"links", "sequential", "methods"},
    {"tables"},
    {"ingest"},
    {"channels"},
    {"stats"},
    {"systems"},
    {"arguments", "words"},
    {"errors", "limits", "moved", "units"},
]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_imports_run_downward_and_the_core_never_imports_an_adapter():
    root = Path(streamgc.__file__).parent
    depth = {name: number for number, layer in enumerate(LAYERS) for name in layer}
    for path in root.glob("*/**/*.py"):
        own = path.relative_to(root).parts[0]
        for module in imported(path):
            top, package, *_ = [*module.split("."), own]
            assert top != "streamgc_adapters", path
            if top == "streamgc" and package != own:
                assert depth[package] > depth[own], f"{path} imports {module}"
