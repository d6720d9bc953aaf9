"""The declared API: each name is in the manual, and has an example that runs."""

import doctest
import re
from importlib import import_module
from pathlib import Path

import pytest

import streamgc

DOCS = Path(__file__).parents[1] / "docs"


@pytest.mark.parametrize("name", [*streamgc.__all__, "river.GrangerTransformer"])
def test_a_public_name_has_an_example_that_runs(name):
    module, _, name = f"streamgc.{name}".rpartition(".")
    thing = getattr(import_module(module), name)
    names = dict(vars(import_module(thing.__module__)))
    example = doctest.DocTestParser().get_doctest(thing.__doc__, names, name, None, 0)
    failed, tried = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert tried > 0
    assert failed == 0


def test_the_manual_lists_exactly_the_public_names():
    section = (DOCS / "python.md").read_text().partition("## Public names")[2].partition("\n## ")[0]
    rows = "".join(re.findall(r"^\|.*", section, re.M))
    assert sorted(re.findall(r"`(\w+)`", rows)) == sorted(streamgc.__all__)
