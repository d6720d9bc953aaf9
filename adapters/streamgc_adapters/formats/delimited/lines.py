"""Bytes to whole lines of text, in any common encoding and with any line end."""

import codecs
import re

from streamgc.errors import InputError
from streamgc.limits import MAX_LINE_BYTES

TOO_LONG = "\ufffe"
"""Stands in for a line past the limit. It is no character, so no text holds it."""
TOO_LONG_CAUSE = f"a line is longer than the limit of {MAX_LINE_BYTES // 2**20} MiB"

_BOMS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_BY_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_BINARY = {
    b"PK\x03\x04": "a zip archive, to be unpacked, or an Excel workbook, to be named .xlsx",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Give its name the suffix .xls",
    b"\x89HDF": "an HDF5 file. If it is NetCDF, name it .nc; if not, export it as CSV or .npy",
    b"\x93NUM": "a NumPy array. Give its name the suffix .npy",
    b"\xffBIO": "a BDF file. Give its name the suffix .bdf",
    b"XDF:": "an XDF file. Give its name the suffix .xdf",
    b"\x1f\x8b\x08": "compressed with gzip. Unpack it first",
    b"\xfd7zX": "compressed with xz. Unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it first",
}
_CONTROL = re.compile(r"[\x01-\x08\x0e-\x19\x1c-\x1e\x7f]")
_STRAY = re.compile(r"[\udc80-\udcff]")
_CP1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}


def _encoding_of(start: bytes, stated: str | None) -> str:
    marked = next((name for bom, name in _BOMS.items() if start.startswith(bom)), None)
    wide = marked or _BY_ZEROS.get(tuple(byte == 0 for byte in start[:4]))
    if stated is None:
        for magic, what in _BINARY.items():
            if start.startswith(magic):
                raise InputError(f"This is not text but {what}.")
        return wide or "utf-8"
    name = codecs.lookup(stated).name.removesuffix("-sig")
    if name in {"utf-16", "utf-32"}:
        return wide if wide and wide.startswith(name) else f"{name}-le"
    return name


def refuse_binary(text: str) -> None:
    """Raise unless this is, by and large, text. One garbled line, as a serial port gives, is."""
    if len(_CONTROL.findall(text[:65536])) > 24 + 0.02 * min(len(text), 65536):
        raise InputError(
            "This is binary data, not text. Export it as CSV, JSON Lines, .npy, EDF, BDF, "
            "BrainVision or XDF; if it is text, give --encoding. A format is known by its suffix, "
            "and a WFDB record is opened by its .hea file, and EEGLAB data by their .set file."
        )


def refuse_binary_start(start: bytes) -> None:
    """The same for the first bytes of a file, in which there may be no line end to wait for."""
    refuse_binary(start.decode(_encoding_of(start[:4], None), "replace"))


class LineReader:
    """Decodes whole lines and holds back the rest, so that no cut in the bytes shows.

    Without a stated encoding or a byte-order mark, text is UTF-8, and any byte that is not is
    cp1252. Lines are cut as bytes, so `held` says exactly where to resume.
    """

    def __init__(self, stated: str | None, *, known: str | None = None) -> None:
        self._stated = stated
        self.encoding = known
        self.guessed = False
        """Whether some bytes were taken for cp1252."""
        self._buffer = bytearray()
        self._searched = 0
        self._skipped = 0
        self._after_cr = False

    @property
    def held(self) -> int:
        """How many of the bytes fed belong to an unfinished line."""
        return len(self._buffer) + self._skipped

    def feed(self, data: bytes) -> list[str]:
        """The lines that `data` completes. `data` must be no longer than the limit on a line."""
        self._buffer += data
        if self.encoding is None:
            if len(self._buffer) < 4:
                return []
            self.encoding = _encoding_of(bytes(self._buffer[:4]), self._stated)
        ends = [mark.encode(self.encoding) for mark in "\n\r"]
        unit = len(ends[0])
        last = max(self._find(end, last=True) for end in ends)
        if last < 0:
            self._searched = len(self._buffer) // unit * unit
            if self._searched > MAX_LINE_BYTES or self._skipped:
                refused = [] if self._skipped else [TOO_LONG]
                self._skipped += self._searched
                del self._buffer[: self._searched]
                self._searched = 0
                return refused
            return []
        first = min(at for end in ends if (at := self._find(end, last=False)) >= 0)
        too_long = first > MAX_LINE_BYTES and not self._skipped
        start = first + unit if too_long or self._skipped else 0
        lines = self._decode(self._buffer[start : last + unit]).split("\n")[:-1]
        del self._buffer[: last + unit]
        self._searched = self._skipped = 0
        return [TOO_LONG, *lines] if too_long else lines

    def rest(self) -> str:
        """The last line, which had no line end."""
        self.encoding = self.encoding or "utf-8"
        text = "" if self._skipped else self._decode(self._buffer).strip("\n")
        self._buffer.clear()
        self._searched = self._skipped = 0
        return text

    def _find(self, end: bytes, *, last: bool) -> int:
        search = self._buffer.rfind if last else self._buffer.find
        start, stop = self._searched, len(self._buffer)
        # In UTF-16, the halves of two characters can look like a line end.
        while (at := search(end, start, stop)) >= 0 and at % len(end):
            start, stop = (start, at + len(end) - 1) if last else (at + 1, stop)
        return at

    def _decode(self, data: bytearray) -> str:
        assert self.encoding is not None
        try:
            text = data.decode(self.encoding)
        except UnicodeError:
            guess = self._stated is None and self.encoding == "utf-8"
            self.guessed |= guess
            text = data.decode(self.encoding, "surrogateescape" if guess else "replace")
            text = _STRAY.sub(lambda stray: _CP1252[ord(stray[0])], text)
        if self._after_cr:
            text = text.removeprefix("\n")
        self._after_cr = text.endswith("\r")
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        # Joined files keep their byte-order marks; a logger that lost power leaves NULs.
        return text.replace("\ufeff", "").replace("\0", "").replace("\x1a", "")
