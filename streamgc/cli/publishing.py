"""`--publish`, which `simulate` and `replay` share."""

import asyncio
import logging
from collections.abc import Iterable
from typing import Annotated

import typer

from streamgc.ingest.block import Block
from streamgc.ingest.discovery import make_publisher, without_secrets
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.pacing import Pacer

log = logging.getLogger("streamgc")

CONNECTION_FLAGS = ["username", "password_file", "ca_file", "cert_file", "key_file", "qos"]

PublishFlag = Annotated[
    str | None,
    typer.Option(
        "--publish",
        metavar="URL",
        help="Instead, send the samples at real speed to mqtt://HOST:PORT/TOPIC, tcp://, "
        "tcp-listen://, udp:// or unix://, to try a deployment.",
    ),
]


def publish(
    url: str, options: SourceOptions, blocks: Iterable[Block], *, rate: float | None, speed: float
) -> None:
    from streamgc.export.publishing import publish_blocks

    publisher = make_publisher(url, options)
    log.info("Publishing to %s. Ctrl-C stops.", without_secrets(url))
    sent = asyncio.run(publish_blocks(publisher, blocks, Pacer(rate, speed)))
    log.info("Published %s samples", f"{sent:,}")
