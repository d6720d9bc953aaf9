import ast
from functools import cache
from graphlib import TopologicalSorter
from pathlib import Path

import streamgc
import streamgc_adapters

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
    {"explanations"},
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


@cache
def imported(path):
    return list(_imports(path))


def _imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def test_imports_run_downward_and_the_core_never_imports_an_adapter():
    root = Path(streamgc.__file__).parent
    depth = {name: number for number, layer in enumerate(LAYERS) for name in layer}
    for path in root.glob("*/**/*.py"):
        own = path.relative_to(root).parts[0]
        for module in imported(path):
            top, package, *_ = [*module.split("."), own]
            assert top != "streamgc_adapters", path
            if top == "streamgc" and package not in (own, "__version__"):
                assert depth[package] > depth[own], f"{path} imports {module}"


def test_no_files_import_each_other_even_in_a_function_or_for_types_or_through_others():
    files = {}
    for root in (Path(package.__file__).parent for package in (streamgc, streamgc_adapters)):
        for path in root.rglob("*.py"):
            name = ".".join(path.relative_to(root.parent).with_suffix("").parts)
            files[name.removesuffix(".__init__")] = path

    def file_of(name):
        return name if name in files else name.rpartition(".")[0]

    imports = {name: set(map(file_of, imported(path))) for name, path in files.items()}
    assert "streamgc.ingest.selection" in imports["streamgc_adapters.formats.binary"]
    TopologicalSorter(imports).prepare()  # Raises CycleError, which names the files.
