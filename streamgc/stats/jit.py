"""The one way numba kernels are declared."""

import gc
import logging
import pickle
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import compiler, event
from numba.core.caching import IndexDataCacheFile
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

F = TypeVar("F", bound=Callable[..., Any])

# Without `nnan` and `ninf`: NaN means missing here, and kernels must be able to test for it.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_SHORT = 300  # A part of fewer bytes of bytecode, a few lines, is always inlined.


class _CheckedCacheFiles(IndexDataCacheFile):
    """Takes a damaged cache file for a missing one, so that it is compiled and written anew.

    A power cut can leave files empty, cut off or partly zeroed. Machine code with a hole in it
    still unpickles, and then crashes the process, so it carries a checksum after the pickle.
    """

    def _dump(self, obj: object) -> bytes:
        data = bytes(super()._dump(obj))
        return data + _checksum(data)

    def _load_index(self) -> Any:
        try:
            with Path(self._index_path).open("rb") as file:
                pickle.load(file)  # numba's version, which has no checksum.
                intact = _is_intact(file.read())
            return super()._load_index() if intact else {}
        except Exception:  # Unpickling damaged bytes can raise nearly anything.
            return {}

    def _load_data(self, name: str) -> Any:
        data = (Path(self._cache_path) / name).read_bytes()
        return pickle.loads(data) if _is_intact(data) else None


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data, 1).to_bytes(4, "big")


def _is_intact(data: bytes) -> bool:
    return data[-4:] == _checksum(data[:-4])


def _cache_files(compiled: object) -> Any:
    """numba has no public way to choose how they are read. NUMBA_DISABLE_JIT leaves none."""
    return getattr(getattr(compiled, "_cache", None), "_cache_file", None)


def _compile(function: F, **options: Any) -> F:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        compiled = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # Neither the package nor the home folder can hold a cache.
        return cast(F, numba.njit(**options)(function))
    if files := _cache_files(compiled):
        files.__class__ = _CheckedCacheFiles
    return cast(F, compiled)


def kernel(function: F) -> F:
    """Compile on first call: serial, cached on disk, free of the GIL, sums vectorised."""
    return _compile(function, fastmath=_FAST_MATH)


def exact_kernel(function: F) -> F:
    """Like `kernel`, with arithmetic in the order written, so that chunking changes no bit."""
    return _compile(function)


def driver(function: F) -> F:
    """An `exact_kernel` made of parts. It allocates nothing, and so counts no references.

    Its parts may be anywhere in its folder, so a change to any file there compiles it anew.
    """
    compiled = _compile(function, _nrt=False)
    if files := _cache_files(compiled):
        sources = sorted(Path(function.__code__.co_filename).parent.glob("*.py"))
        files._source_stamp = [_checksum(path.read_bytes()) for path in sources]
    return compiled


class _Unfinished(JITCodeLibrary):
    """Code that is only ever linked into a kernel, which optimises it and makes the machine code.

    numba would do both for each function, and again for each caller above it. Should it rename
    these steps, they run again, which costs only time.
    """

    def add_ir_module(self, module: Any) -> None:
        # Loops here are a few steps long, so unrolling them costs time both to compile and to run.
        for function in module.functions:
            if not function.is_declaration:
                function.attributes.add("optsize")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._final_module.data_layout

    def _optimize_final_module(self) -> None:
        """Left to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


def part(function: F) -> F:
    """A function that only kernels call, compiled as part of each in under half the time.

    Its arithmetic is exact, as in `exact_kernel`. It may not allocate or return an array. It takes
    its arguments by position, and reaches what it changes through only one of them.
    """
    return _declare_part(function, fastmath=False)


def fast_part(function: F) -> F:
    """A `part` with its sums vectorised, as in `kernel`."""
    return _declare_part(function, fastmath=_FAST_MATH)


def _declare_part(function: F, fastmath: object) -> F:
    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags, target = compiler.Flags(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.no_rewrites, flags.error_model, flags.fastmath = True, "numpy", fastmath
        flags.noalias, flags.forceinline = True, len(function.__code__.co_code) < _SHORT
        library = _Unfinished(target.codegen(), function.__name__)
        return compiler.compile_extra(
            cpu_target.typing_context, target, function, arguments, None, flags, {}, library
        )

    class Call(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[Any, ...], _keywords: object) -> Any:
            return compiled(tuple(map(types.unliteral, arguments))).signature

    @lower_builtin(function, types.VarArg(types.Any))
    def call(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        result = compiled(tuple(signature.args))
        context.add_linking_libs([result.library])
        return context.call_internal(builder, result.fndesc, signature, arguments)

    infer_global(function, types.Function(Call))
    return function


class _Compiling(event.Listener):
    """Explains, once, the pause of a first run, and shortens it by pausing garbage collection."""

    said = collecting = False
    depth = 0  # numba compiles under one lock, so starts and ends nest.

    def on_start(self, _event: object) -> None:
        if not self.depth:
            self.collecting = gc.isenabled()
            gc.disable()
        self.depth += 1
        if not self.said:
            self.said = True
            logging.getLogger("streamgc").info(
                "Compiling the numerical kernels. This happens once; later runs start at once."
            )

    def on_end(self, _event: object) -> None:
        self.depth -= 1
        if self.collecting and not self.depth:
            gc.enable()


event.register("numba:compile", _Compiling())
