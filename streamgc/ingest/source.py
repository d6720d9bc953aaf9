"""The contract of a live source, and of a publisher that feeds one."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator
from typing import Any, ClassVar, Self

from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally


class Source(ABC):
    """A live feed, used as `async with source: async for block in source`.

    The constructor only checks its arguments. Entering connects, and the same object is entered
    again after a lost connection. Raise `InputError` for what a retry cannot mend and `OSError`
    for what it can. Iteration that ends means the feed is over for good. A bad message goes to
    `tally` and never raises.

    Examples:
        >>> import asyncio, numpy as np
        >>> class Ramp(Source):
        ...     async def __aiter__(self):
        ...         yield Block(("up", "down"), np.array([[0.0, 1.0], [1.0, 0.0]]))
        >>> async def read():
        ...     async with Ramp("ramp://", options=SourceOptions(), tally=Tally()) as source:
        ...         return [len(block) async for block in source]
        >>> asyncio.run(read())
        [2]
    """

    can_wait: ClassVar[bool] = True
    """Whether the sender slows down while blocks are not taken. If not, overload drops them."""

    def __init__(
        self, url: str, *, options: SourceOptions, tally: Tally, position: Any = None
    ) -> None:
        self.url = url
        self.options = options
        self.tally = tally
        self.position = position
        """The `Block.position` to carry on from, after a restart."""

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        return None

    @abstractmethod
    def __aiter__(self) -> AsyncIterator[Block]: ...

    def drain(self) -> list[Block]:
        """What was accepted from the sender but not yet yielded. Called once, at shutdown."""
        return []


class Publisher(ABC):
    """Sends messages to an address, used as `async with publisher: await publisher.send(...)`.

    Errors are those of `Source`.

    Examples:
        >>> import asyncio
        >>> class Printer(Publisher):
        ...     async def send(self, message):
        ...         print(message.decode())
        >>> asyncio.run(Printer("print://", options=SourceOptions()).send(b'{"flow": 1}'))
        {"flow": 1}
    """

    max_bytes: ClassVar[int] = 2**20
    """The largest message that should be sent."""

    def __init__(self, url: str, *, options: SourceOptions) -> None:
        self.url = url
        self.options = options

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        return None

    @abstractmethod
    async def send(self, message: bytes) -> None:
        """Send one message. A transport that needs a line end adds it."""
