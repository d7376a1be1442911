"""The decorators of all compiled code.

Compiled code is serial, releases the GIL, and allocates nothing: callers pass the scratch arrays. That
keeps reference counts out of its loops and Numba's runtime out of start-up. It must never see NaN, and
may call only what is in its own folder or in `runtime`, which is all that the cache watches.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
import numpy as np

from denoise_cli.runtime import forks, notices

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"nogil": True, "fastmath": True, "error_model": "numpy"}

plain_int = cast(Callable[[Any], int], np.int64)
"""Wrap a constant in this before passing it to a subroutine. Numba compiles one copy for each literal."""


def _compilers() -> tuple[Callable[..., Any], Callable[..., Any]]:
    """For kernels and for subroutines: ours if a trial shows that they work with this Numba, else its own."""
    try:
        from denoise_cli.runtime.cache import bare_subroutine, cached_kernel

        doubled = bare_subroutine(lambda value: 2 * value, forceinline=True, **_OPTIONS)

        def trial(values: np.ndarray) -> int:
            return doubled(values[1])

        # The second is loaded from the cache, if there is one.
        if all(cached_kernel(trial, **_OPTIONS)(np.arange(3, 5)) == 8 for _ in range(2)):
            return cached_kernel, bare_subroutine
    except Exception:  # What a change in private code raises cannot be known.
        pass
    notices.warn(
        f"the compile cache does not work with Numba {numba.__version__}, so each run has to compile"
    )
    return _plain, _plain


def _plain(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(**options)(function)


if getattr(numba.config, "DISABLE_JIT", False):
    raise RuntimeError("denoise_cli's kernels run only when compiled: unset NUMBA_DISABLE_JIT")
with suppress(ImportError):
    from numba.core.compiler_lock import global_compiler_lock

    forks.awaited_locks.append(global_compiler_lock)
_kernel, _subroutine = _compilers()


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls, and cache it."""
    return cast(Function, _kernel(function, **_OPTIONS))


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them."""
    return cast(Function, _subroutine(function, **_OPTIONS))


def inlined(function: Function) -> Function:
    """A `subroutine` for inner loops, always inlined."""
    return cast(Function, _subroutine(function, forceinline=True, **_OPTIONS))
