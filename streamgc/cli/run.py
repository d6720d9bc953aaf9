"""`streamgc run`: the daemon."""

import asyncio
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from streamgc.cli.flags import Flags, JsonFlag, with_flags
from streamgc.cli.logs import set_log_level, set_up_logging
from streamgc.config.loading import build_config, load_config
from streamgc.config.options import DaemonOptions, EngineOptions, LiveOptions, MapOptions
from streamgc.errors import InputError
from streamgc.ingest.options import ClockOptions, SourceOptions


@with_flags(
    EngineOptions,
    MapOptions,
    DaemonOptions,
    LiveOptions,
    ClockOptions,
    SourceOptions,
    without=["source"],
)
def run(
    sources: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="SOURCE",
            help="mqtt://HOST:PORT/TOPIC, mqtts://, tcp://HOST:PORT, tcp-listen://HOST:PORT, "
            "udp://HOST:PORT, unix://PATH, lsl://NAME, prometheus://HOST:PORT, simulated://NAME, "
            "a file to follow, or - for standard input. Several are merged into one stream.",
            show_default=False,
        ),
    ] = None,
    config: Annotated[
        Path | None,
        typer.Option("--config", "-c", metavar="FILE", help="A TOML config. Flags override it."),
    ] = None,
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="The stream's name.")] = None,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """Monitor live feeds until stopped.

    A LENGTH is samples (400) or a duration (2s, 6h).
    """
    if not sources and config is None:
        raise InputError(
            "Name a SOURCE, as in: streamgc run mqtt://localhost:1883/lab/#; or give --config FILE."
        )
    given = flags | {
        key: value for key, value in {"source": sources, "name": name}.items() if value
    }
    reread = None if config is None else partial(load_config, config, given)
    loaded = reread() if reread else build_config({}, flags=given)
    set_up_logging(loaded.daemon.log_format, timed=True)
    set_log_level(loaded.daemon.log_level)

    from streamgc.cli.serving import serve

    # Several pipes may run side by side, and none of them is there to be scraped.
    asyncio.run(serve(loaded, as_json=as_json, reread=reread, any_port=sources == ["-"]))
