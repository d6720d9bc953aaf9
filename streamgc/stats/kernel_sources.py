"""What a kernel's machine code is made from, which numba takes to be its own file alone."""

import hashlib
import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.types import Type

_CONSTANTS = (bool, int, float, complex, str, np.generic, np.dtype, type(None))


@cache
def file_digest(path: str) -> bytes:
    """Of the file as it was when first asked for."""
    try:
        return hashlib.sha256(Path(path).read_bytes()).digest()
    except OSError:
        return b""


def note_sources(function: Callable[..., Any]) -> None:
    """Read the files of `function` and its imports now: an upgrade may replace them before use."""
    file_digest(function.__code__.co_filename)
    for value in function.__globals__.values():
        if _is_ours(home := getattr(value, "__module__", None), function):
            _module_digest(str(home))


def stamp(function: Callable[..., Any], inputs: object) -> bytes:
    """A digest of `function` and all that it reaches, with `inputs` such as its argument types.

    Code counts by the content of its file, and a constant by its value, wherever it was set.
    """
    digest = hashlib.sha256()
    seen: set[FunctionType] = set()
    waiting: list[Any] = [function, inputs]
    while waiting:
        value = waiting.pop()
        if isinstance(value, bytes):
            digest.update(value)
        elif isinstance(value, _CONSTANTS):
            digest.update(f"{value!r},".encode())
        # Kernels and intrinsics wrap plain functions.
        elif not isinstance(value := inspect.unwrap(value), FunctionType):
            waiting.extend(_made_from(value, function))
        else:
            waiting.append(value.__qualname__)
            if value not in seen and _is_ours(value.__module__, function):
                seen.add(value)
                waiting.extend(_used_by(value, function))
    return digest.digest()


def _made_from(value: Any, kernel: Callable[..., Any]) -> Iterable[object]:
    if isinstance(value, np.ndarray):
        return value.dtype, *value.shape, value.tobytes()
    if isinstance(value, tuple | list):
        return type(value), len(value), *value
    if isinstance(value, dict):
        return value.items()
    if isinstance(value, Type):
        return type(value), value.key
    if _is_ours(getattr(value, "__module__", None), kernel):
        return _module_digest(value.__module__), getattr(value, "_fields", None)
    return (getattr(value, "__name__", None),)


def _used_by(function: FunctionType, kernel: Callable[..., Any]) -> Iterator[object]:
    yield file_digest(function.__code__.co_filename), function.__defaults__
    yield [cell.cell_contents for cell in function.__closure__ or ()]
    names = dict.fromkeys(_names_in(function.__code__))
    for value in (function.__globals__[name] for name in names if name in function.__globals__):
        yield value
        if isinstance(value, ModuleType) and _is_ours(value.__name__, kernel):
            yield [vars(value).get(name) for name in names]


def _names_in(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names_in(constant)


def _is_ours(module: object, kernel: Callable[..., Any]) -> bool:
    package = str(module).partition(".")[0]
    return package in ("streamgc", str(kernel.__module__).partition(".")[0])


def _module_digest(name: str) -> bytes:
    return file_digest(getattr(sys.modules.get(name), "__file__", None) or "")
