"""The one way numba kernels are declared.

It leans on private names of numba, so pyproject.toml caps that at the newest version tested.
"""

import contextlib
import gc
import logging
from collections.abc import Callable
from functools import cache, partial
from typing import Any, TypeVar, cast

import numba
from numba import types
from numba.core import compiler, event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import lower_builtin

from streamgc.stats.kernel_cache import KernelCache
from streamgc.stats.kernel_sources import file_digest, note_sources

F = TypeVar("F", bound=Callable[..., Any])

# Without `nnan` and `ninf`: NaN means missing here, and kernels must be able to test for it.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_SHORT = 300  # A part of fewer bytes of bytecode, a few lines, is always inlined.
_MANGLED = "_Z"  # Starts the name of each compiled Python function, and none of numba's runtime.


class _SelfContained(JITCodeLibrary):
    """A kernel that runs its own copy of each function that it calls.

    Each copy is optimised again with its caller, and may add in another order. numba leaves the
    copies under one name, and the linker takes whichever it has met: the callee itself if that was
    just compiled, and the copy if only the caller was loaded from the cache.
    """

    def _optimize_final_module(self) -> None:
        super()._optimize_final_module()
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and function.name.startswith(_MANGLED):
                function.linkage = "internal"


class _Compiler(compiler.Compiler):
    def compile_extra(self, func: Any) -> Any:
        self.state.library = _SelfContained(self.state.targetctx.codegen(), func.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(func)


def _compile(function: F, **options: Any) -> F:
    note_sources(function)
    recipe = (file_digest(__file__), *options)
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled = numba.njit(pipeline_class=_Compiler, **options)(function)
    # It fails where neither the package nor the home folder can hold a cache.
    with contextlib.suppress(RuntimeError):
        compiled._cache = KernelCache(function, recipe)
        compiled.compile = partial(_in_turn, compiled._cache, compiled.compile)
    return cast(F, compiled)


def _in_turn(kept: KernelCache, compile_for: Callable[[Any], Any], signature: Any) -> Any:
    with global_compiler_lock, kept.turn():
        return compile_for(signature)


def kernel(function: F) -> F:
    """Compile on first call: serial, cached on disk, free of the GIL, sums vectorised."""
    return _compile(function, fastmath=_FAST_MATH)


def exact_kernel(function: F) -> F:
    """Like `kernel`, with arithmetic in the order written, so that chunking changes no bit."""
    return _compile(function)


def driver(function: F) -> F:
    """An `exact_kernel` made of parts. It allocates nothing, and so counts no references."""
    return _compile(function, _nrt=False)


class _Unfinished(JITCodeLibrary):
    """Code that is only ever linked into a kernel, which optimises it and makes the machine code.

    numba would do both for each function, and again for each caller above it. Should it rename
    these steps, they run again, which costs only time.
    """

    has_short_loops = True
    """Unrolling those costs time both to compile and to run."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if self.has_short_loops and not function.is_declaration:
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


def long_part(function: F) -> F:
    """A `fast_part` whose loops are long enough to be worth unrolling."""
    return _declare_part(function, fastmath=_FAST_MATH, has_short_loops=False)


def _declare_part(function: F, fastmath: object, *, has_short_loops: bool = True) -> F:
    note_sources(function)

    @cache
    def compiled(arguments: tuple[Any, ...]) -> Any:
        flags, target = compiler.Flags(), cpu_target.target_context
        flags.no_compile = flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        flags.no_rewrites, flags.error_model, flags.fastmath = True, "numpy", fastmath
        flags.noalias, flags.forceinline = True, len(function.__code__.co_code) < _SHORT
        library = _Unfinished(target.codegen(), function.__name__)
        library.has_short_loops = has_short_loops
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
