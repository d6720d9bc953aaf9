"""The limit on what a packed file may unpack to, and errors for what its library cannot read."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from streamgc.errors import InputError
from streamgc.limits import MAX_PACKING, MAX_UNPACKED_BYTES


def check_unpacked(size: float, packed: int | None = None) -> None:
    """Refuse data that unpacks to `size` bytes.

    Data that is read a piece at a time gives its `packed` size too. It may be of any size, unless
    it is packed more tightly than measurements can be.
    """
    if size > max(MAX_UNPACKED_BYTES, MAX_PACKING * (packed or 0)):
        raise InputError(
            f"It unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB. "
            "Split it, or save it as plain CSV or .npy, which have no limit."
        )


@contextmanager
def read_by_library(kind: str) -> Iterator[None]:
    """Turn whatever a library makes of a damaged file into an `InputError`."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except InputError:
        raise
    except BaseException as error:
        # A library written in Rust raises its panics outside `Exception`.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"It is not a readable {kind} ({str(error)[:200] or type(error).__name__}). "
            "Copy or export it again."
        ) from error


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Put the file's name before any refusal that lacks it."""
    try:
        yield
    except InputError as error:
        if str(path) in str(error):
            raise
        raise InputError(f"{path}: {error}") from None
