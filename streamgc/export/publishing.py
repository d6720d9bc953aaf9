"""Sends stored or simulated samples to a broker or a socket, at real speed."""

import asyncio
import time
from collections.abc import Iterable, Iterator

import msgspec

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.discovery import without_secrets
from streamgc.ingest.pacing import Pacer
from streamgc.ingest.source import Publisher


def json_rows(block: Block) -> Iterator[bytes]:
    """A JSON object a sample. A sensor that did not report is left out; a missing value is null."""
    times = [None] * len(block) if block.times is None else block.times.tolist()
    for when, values in zip(times, block.values.tolist(), strict=True):
        row = {} if when is None else {"time": when}
        pairs = zip(block.channels, values, strict=True)
        yield msgspec.json.encode(row | {k: v for k, v in pairs if v == v or not block.sparse})


def _messages(block: Block, max_bytes: int) -> Iterator[bytes]:
    if len(block) == 1 or block.sparse:
        yield from json_rows(block)
        return
    columns = {} if block.times is None else {"time": block.times.tolist()}
    columns |= zip(block.channels, block.values.T.tolist(), strict=True)
    if len(message := msgspec.json.encode(columns)) <= max_bytes:
        yield message
    else:
        yield from _messages(block.rows(0, len(block) // 2), max_bytes)
        yield from _messages(block.rows(len(block) // 2, len(block)), max_bytes)


async def publish_blocks(publisher: Publisher, blocks: Iterable[Block], pacer: Pacer) -> int:
    """Send each sample when it is due, those due together in one message. Returns their number."""
    sent = 0
    try:
        async with publisher:
            began = time.monotonic()
            for block in blocks:
                for due, piece in pacer.pieces(block):
                    await asyncio.sleep(began + due - time.monotonic())
                    for message in _messages(piece, publisher.max_bytes):
                        await publisher.send(message)
                    sent += len(piece)
    except OSError as error:
        raise InputError(
            f"Cannot publish to {without_secrets(publisher.url)} (after {sent:,} samples): "
            f"{error}. Is the broker or listener running there?"
        ) from error
    return sent
