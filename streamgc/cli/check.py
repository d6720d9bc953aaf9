"""`streamgc check`: validate a config."""

import json
from pathlib import Path
from typing import Annotated

import typer

from streamgc.cli.flags import JsonFlag
from streamgc.config.loading import load_config
from streamgc.export.printable import printable
from streamgc.ingest.discovery import without_secrets


def check(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="A TOML config.", show_default=False)
    ],
    as_json: JsonFlag = False,
) -> None:
    """Name every mistake in a config, without connecting to anything."""
    streams = load_config(config).streams
    if as_json:
        print(json.dumps({name: settings.shaping() for name, settings in streams.items()}))
        return
    print(f"{config} is valid.")
    for name, settings in streams.items():
        methods = ", ".join(method.name for method in settings.method) or "no window method"
        sources = " and ".join(map(without_secrets, settings.source))
        print(printable(f"  {name}: {sources}; order {settings.order}, {methods}"))
