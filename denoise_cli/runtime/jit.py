"""The decorators of all compiled code.

Compiled code is serial, releases the GIL, and allocates nothing: callers pass the scratch arrays. That
keeps reference counts out of its loops and Numba's runtime out of start-up. It must never see NaN, and
may call only what is in its own folder or in `runtime`, which is all that the cache watches.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from denoise_cli.runtime.cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

plain_int = cast(Callable[[Any], int], np.int64)
"""Numba compiles a subroutine anew for each literal integer that it is given; this makes one ordinary."""


class _SelfContainedLibrary(JITCodeLibrary):
    """Gives a kernel its own copy of each subroutine.

    Otherwise the copy that a process loads first serves all. Copies round differently, so a first run,
    which loads the subroutines on their own, would not give the same bytes as a cached one.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _KernelCompiler(Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _SelfContainedLibrary(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls, and cache it."""
    dispatcher = numba.njit(pipeline_class=_KernelCompiler, **_OPTIONS)(function)
    dispatcher._cache = KernelCache(function, dispatcher._compiler.compile)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: Function) -> Function:
    """A `subroutine` for inner loops, always inlined."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)(function))
