"""The contract of a live source, and of a publisher that feeds one."""

from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Callable, Collection, Sequence
from typing import Any, ClassVar, Self
from urllib.parse import urlsplit

from streamgc.errors import InputError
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
    rereadable: ClassVar[bool] = False
    """Whether a position lets it read its samples again. If not, the daemon journals them."""
    behind_seconds: float = 0.0
    """For how long it has not caught up with what its sender has sent."""

    def __init__(
        self, url: str, *, options: SourceOptions, tally: Tally, position: Any = None
    ) -> None:
        self.url = url
        self.options = options
        self.tally = tally
        self.position = position
        """The `Block.position` to carry on from, after a restart."""
        self.make_safe: Callable[[Any], None] = lambda _receipt: None
        """Stores the blocks yielded so far, together with a receipt for `resume_from`.

        A source that acknowledges messages calls this first, without an `await` since it yielded
        the first of their blocks.
        """

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        return None

    @abstractmethod
    def __aiter__(self) -> AsyncIterator[Block]: ...

    def drain(self) -> list[Block]:
        """What was accepted from the sender but not yet yielded. Called once, at shutdown."""
        return []

    def feed_identity(self) -> str:
        """What a checkpoint must agree on. A feed is the same feed on another host or port."""
        address = urlsplit(self.url)
        name = address.netloc.rpartition("@")[2]
        path = self.url.partition(address.netloc)[2] if address.netloc else address.path
        return path if ":" in name else name + path

    def exclusive_claims(self) -> list[str]:
        """What no other source may use at the same time, in words that are equal for one thing."""
        return []

    def check_setup(self) -> None:
        """Raise `InputError` for what this machine lacks, such as a file, without connecting."""
        return

    def whole_receipt(self) -> Any:
        """One receipt that stands for all given to `make_safe` so far."""
        return None

    def resume_from(self, receipts: Sequence[Any]) -> bool:
        """Take an earlier run's receipts. Returns whether they let it tell if there is a gap."""
        return False

    def forget_channels(self, names: Collection[str]) -> None:
        """These have gone for good, so whatever is kept about them can go."""
        return


class UnsendableError(InputError):
    """The receiver will never take this message, though it may take others."""


class Publisher(ABC):
    """Sends messages to an address, used as `async with publisher: await publisher.send(...)`.

    Errors are those of `Source`, and `UnsendableError` from `send`.

    Examples:
        >>> import asyncio
        >>> class Printer(Publisher):
        ...     async def send(self, message):
        ...         print(message.decode())
        >>> asyncio.run(Printer("print://", options=SourceOptions()).send(b'{"flow": 1}'))
        {"flow": 1}
    """

    max_bytes: int = 2**20
    """The largest message that should be sent."""

    def __init__(self, url: str, *, options: SourceOptions) -> None:
        self.url = url
        self.options = options

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        return None

    def check_setup(self) -> None:
        """Raise `InputError` for what this machine lacks, such as a file, without connecting."""
        return

    @abstractmethod
    async def send(self, message: bytes) -> None:
        """Send one message. A transport that needs a line end adds it."""
