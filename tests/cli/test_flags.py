import re

import pytest

from streamgc.cli.main import app
from tests.support.commands import streamgc

COMMANDS = [[command.callback.__name__] for command in app.registered_commands]


@pytest.mark.parametrize("command", [[], *COMMANDS], ids=str)
def test_help_names_no_python_type(command):
    text = streamgc(*command, "--help").out
    assert re.search(r"--help +-h +Show this", text)
    assert re.findall(r"<(?:bool|str|int|float|path|list)\S*", text) == []
