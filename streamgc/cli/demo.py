"""`streamgc demo`: a simulated plant, monitored live."""

import asyncio
import logging
from typing import Annotated

import typer

from streamgc.cli.flags import Flags, JsonFlag, positive, with_flags
from streamgc.config.loading import build_config
from streamgc.config.options import DaemonOptions, EngineOptions, MapOptions
from streamgc.limits import MAX_CHANNELS

RATE = 250


@with_flags(
    EngineOptions,
    MapOptions,
    DaemonOptions,
    without=["cluster", "state", "history_limit", "log_format", "log_level"],
    # A short memory follows the fault within seconds, and can only rule out sizeable effects.
    defaults={"memory": 500, "min_effect": 0.1, "window": 500, "step": 125},
)
def demo(
    channels: Annotated[
        int | None, typer.Option(min=3, max=MAX_CHANNELS, metavar="N", help="Size of the plant.")
    ] = None,
    speed: Annotated[
        float,
        typer.Option(
            callback=positive, metavar="X", help=f"Times faster than {RATE} samples a second."
        ),
    ] = 1,
    duration: Annotated[
        float | None,
        typer.Option(callback=positive, metavar="SECONDS", help="Stop after this long."),
    ] = None,
    as_json: JsonFlag = False,
    *,
    flags: Flags,
) -> None:
    """Watch a simulated plant in which a fault comes and goes. Needs no broker and no file."""
    source = f"simulated://plant?rate={RATE}&speed={speed:g}"
    if channels:
        source += f"&channels={channels}"
    if duration:
        source += f"&samples={max(1, round(duration * speed * RATE))}"
    config = build_config({"source": source, "name": "demo"}, flags=flags)
    logging.getLogger("streamgc").info(
        "A simulated plant. Its map appears first; then a fault comes and goes. Ctrl-C stops."
    )

    from streamgc.cli.serving import serve

    asyncio.run(serve(config, as_json=as_json, any_port=True, map_first=True))
