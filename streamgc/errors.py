"""The errors that users are meant to read."""

from collections.abc import Iterable
from importlib import import_module
from types import ModuleType


class InputError(ValueError):
    """Bad input or usage. The message names the cause and the fix; a command exits with 2.

    Examples:
        >>> from streamgc import InputError, SequentialTest
        >>> try:
        ...     SequentialTest(["valve", "flow"], alpha=5)
        ... except InputError as error:
        ...     print(error)
        alpha must lie between 0 and 1; got 5
    """


def listed(names: Iterable[str], most: int = 6) -> str:
    """Names for a message, cut short where there are many."""
    names = list(names)
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if len(names) > most else "")


def import_extra(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra ({error}). "
            f"Install it with: pip install 'streamgc[{extra}]'"
        ) from error
