"""Cuts a byte stream into messages: lines, or float32 frames."""

from streamgc.errors import InputError
from streamgc.ingest.block import Block
from streamgc.ingest.options import SourceOptions
from streamgc.ingest.tally import Tally
from streamgc.limits import MAX_LINE_BYTES
from streamgc_adapters.payloads import float32
from streamgc_adapters.payloads.batching import merge
from streamgc_adapters.payloads.decoder import Decoder, make_decoder


class StreamDecoder:
    """Decodes one connection. Where the stream is split makes no difference to the samples.

    Args:
        sibling: the source's own decoder, through which its connections share their names.
    """

    def __init__(
        self, options: SourceOptions, tally: Tally, sibling: Decoder | None = None
    ) -> None:
        self._decoder, self._tally = make_decoder(options, tally, sibling=sibling), tally
        self._frame_bytes = 0
        if options.payload == "sparkplug":
            raise InputError("Sparkplug B comes only over MQTT. Use an mqtt:// source.")
        if options.payload == "float32":
            self._frame_bytes = float32.BYTES * len(self._decoder.frame)
            if not self._frame_bytes:
                raise InputError(
                    "A stream of float32 does not show where a frame ends. "
                    "Give --frame with the number of channels, or with their names."
                )
        self._partial = bytearray()
        self._skipping = False

    @property
    def waiting(self) -> int:
        """The bytes held of a message that has not ended."""
        return len(self._partial)

    def feed(self, data: bytes, received: float | None = None) -> list[Block]:
        """The samples of the messages that `data` completes."""
        messages = self._frames(data) if self._frame_bytes else self._lines(data)
        decode = self._decoder.decode
        return merge(block for message in messages for block in decode(message, "", received))

    def finish(self, received: float | None = None) -> list[Block]:
        """End the stream. An unended line counts only if it is JSON, which shows it is whole."""
        rest, blocks = bytes(self._partial), []
        self._partial.clear()
        if not self._frame_bytes and rest.rstrip().endswith((b"}", b"]")):
            blocks = self._decoder.decode(rest, "", received)
        elif rest if self._frame_bytes else rest.strip():
            self._tally.reject("truncated", f"the connection ended within {rest[:60]!r}")
        return blocks + self._decoder.flush()

    def abandon_line(self) -> None:
        """Count the line in hand as too long, and skip to its end."""
        detail = f"{bytes(self._partial[:60])!r} has no line end within {MAX_LINE_BYTES >> 20} MiB"
        self._tally.reject("too_large", detail)
        self._partial.clear()
        self._skipping = True

    def _frames(self, data: bytes) -> list[bytes]:
        self._partial += data
        whole = len(self._partial) - len(self._partial) % self._frame_bytes
        frames = bytes(self._partial[:whole])
        del self._partial[:whole]
        step = MAX_LINE_BYTES - MAX_LINE_BYTES % self._frame_bytes
        return [frames[start : start + step] for start in range(0, whole, step)]

    def _lines(self, data: bytes) -> list[bytes]:
        *lines, rest = data.replace(b"\r", b"\n").split(b"\n")
        if lines:
            self._extend(lines[0])
            lines[0] = bytes(self._partial)
            self._partial.clear()
            self._skipping = False
        self._extend(rest)
        return [line for line in lines if line and not line.isspace()]

    def _extend(self, data: bytes) -> None:
        if not self._skipping:
            self._partial += data
            if len(self._partial) > MAX_LINE_BYTES:
                self.abandon_line()
