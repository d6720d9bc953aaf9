"""`streamgc check`: validate a config."""

import json
from pathlib import Path
from typing import Annotated

import typer

from streamgc.cli.flags import JsonFlag
from streamgc.config.loading import load_config, mistakes_in
from streamgc.export.printable import printable
from streamgc.ingest.discovery import without_secrets


def check(
    config: Annotated[
        Path, typer.Argument(metavar="CONFIG", help="A TOML config.", show_default=False)
    ],
    as_json: JsonFlag = False,
) -> None:
    """Name every mistake in a config, without connecting to anything."""
    loaded = load_config(config)

    from streamgc.cli.setup import daemon_obstacles
    from streamgc.monitor.rehearsal import obstacles

    streams, here = loaded.streams, loaded.daemon.cluster is None
    if mistakes := [*daemon_obstacles(loaded.daemon), *obstacles(streams, here=here)]:
        raise mistakes_in(config, mistakes)
    if as_json:
        print(json.dumps({name: settings.shaping() for name, settings in streams.items()}))
        return
    print(f"{config} is valid.")
    for name, settings in streams.items():
        methods = ", ".join(method.name for method in settings.method) or "no window method"
        sources = " and ".join(map(without_secrets, settings.source))
        print(printable(f"  {name}: {sources}; order {settings.order}, {methods}"))
