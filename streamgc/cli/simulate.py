"""`streamgc simulate`: a system whose links are known."""

import logging
import sys
import time
from collections.abc import Iterable
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any, BinaryIO

import numpy as np
import typer
from rich.markup import escape

from streamgc.cli.flags import Flags, positive, with_flags
from streamgc.cli.publishing import CONNECTION_FLAGS, PublishFlag, publish
from streamgc.config.loading import validated
from streamgc.errors import InputError
from streamgc.export.publishing import json_rows
from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.simulation import simulated_blocks, system_options
from streamgc.systems import SYSTEMS
from streamgc.systems import simulate as simulation

log = logging.getLogger("streamgc")

SAMPLES, RATE = 1000, 100.0
NAMED_FROM = 6000


@with_flags(SourceOptions, only=CONNECTION_FLAGS)
def simulate(
    system: Annotated[
        str,
        typer.Argument(
            metavar="SYSTEM",
            help="\n\n".join(
                f"{name}: {escape(entry.description)}" for name, entry in SYSTEMS.items()
            ),
            show_default=False,
        ),
    ],
    samples: Annotated[
        int | None,
        typer.Option(
            "--samples",
            "-n",
            min=1,
            metavar="N",
            help=f"Default: {SAMPLES}; endless with --publish.",
        ),
    ] = None,
    channels: Annotated[
        int | None, typer.Option(metavar="N", help="For systems of any size.")
    ] = None,
    seed: Annotated[
        int, typer.Option(min=0, metavar="N", help="The same seed gives the same data.")
    ] = 0,
    option: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="KEY=VALUE", help="An option of the system, such as snr=0."),
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help="A .csv, .jsonl or .npy file. Default: standard output.",
        ),
    ] = None,
    rate: Annotated[
        float | None,
        typer.Option(
            callback=positive, metavar="HZ", help=f"Adds times. Default with --publish: {RATE:g}."
        ),
    ] = None,
    speed: Annotated[
        float, typer.Option(callback=positive, metavar="X", help="Publish this much faster.")
    ] = 1,
    publish_to: PublishFlag = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Write a JSON object a sample, not CSV.")
    ] = False,
    *,
    flags: Flags,
) -> None:
    """Write or publish a system whose links are known. The links are named on standard error."""
    pairs = dict(text.partition("=")[::2] for text in option or [])
    options = (
        system_options(pairs)
        | {"seed": seed}
        | ({} if channels is None else {"channels": channels})
    )
    _name_links(system, options, samples if publish_to else samples or SAMPLES)
    if publish_to:
        rate = rate or RATE
        blocks = simulated_blocks(system, options, samples=samples, rate=rate, start=time.time())
        publish(publish_to, validated(SourceOptions, flags), blocks, rate=rate, speed=speed)
        return
    blocks = simulated_blocks(system, options, samples=samples or SAMPLES, rate=rate, start=0.0)
    suffix = output.suffix.lower() if output else ""
    try:
        with output.open("wb") if output else nullcontext(sys.stdout.buffer) as file:
            if suffix == ".npy":
                np.save(file, np.concatenate([block.values for block in blocks]))
            elif as_json or suffix in {".jsonl", ".ndjson", ".json"}:
                file.writelines(row + b"\n" for block in blocks for row in json_rows(block))
            else:
                _write_csv(file, blocks)
    except OSError as error:
        if output is None:
            raise
        raise InputError(f"Cannot write {output}: {error.strerror}.") from error


def _name_links(system: str, options: dict[str, Any], samples: int | None) -> None:
    known = simulation(system, min(samples or NAMED_FROM, NAMED_FROM), **options)
    links = [f"{known.channels[i]} -> {known.channels[j]}" for i, j in np.argwhere(known.links)]
    log.info(
        "True links%s: %s", ", each in turn" * (len(known.schedule) > 1), ", ".join(links) or "none"
    )


def _write_csv(file: BinaryIO, blocks: Iterable[Block]) -> None:
    for number, block in enumerate(blocks):
        timed = block.times is not None
        if number == 0:
            file.write(",".join(["time"] * timed + list(block.channels)).encode() + b"\n")
        rows = block.values if block.times is None else np.column_stack([block.times, block.values])
        line = ",".join(["%.15g"] * timed + ["%.8g"] * len(block.channels)) + "\n"
        file.write((line * len(rows) % tuple(rows.ravel().tolist())).encode())
