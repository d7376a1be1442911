"""The decorators for all compiled code. Numba is imported only if a kernel is not in the cache.

Compiled code is serial, releases the GIL and allocates nothing, so callers pass in the scratch arrays. This
keeps reference counting out of its loops and Numba's runtime out of the process. It is compiled with
`fastmath`, so it must never be given NaN.
"""

import os
import threading
from collections.abc import Callable
from functools import update_wrapper
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np

from denoise_cli.runtime import forks, machine, notices, store
from denoise_cli.runtime.fingerprint import fingerprint
from denoise_cli.runtime.signatures import Group, Mismatch, Signature, check_array_layout, flatten

Function = TypeVar("Function", bound=Callable[..., Any])

plain_int = cast(Callable[[Any], int], np.int64)
"""Casts to a 64-bit integer, so that a subroutine is compiled only once whatever type its callers pass."""

kernels: list["Kernel"] = []
"""The kernels of all the modules that have been imported so far."""

_subroutines: list[Callable[..., Any]] = []
_loading = threading.RLock()
forks.awaited_locks.append(_loading)

if os.environ.get("NUMBA_DISABLE_JIT", "0") not in ("", "0"):
    raise RuntimeError("denoise_cli's kernels run only when compiled: unset NUMBA_DISABLE_JIT")


def kernel(function: Function) -> Function:
    """Mark a function that Python calls. It is compiled on first use for its annotated types, and cached."""
    kernels.append(Kernel(function))
    return cast(Function, update_wrapper(kernels[-1], function))


def subroutine(function: Function) -> Function:
    """Mark a function that only kernels call. It is compiled and cached as a part of them."""
    _subroutines.append(function)
    return function


def inlined(function: Function) -> Function:
    """Mark a `subroutine` that is always inlined, for use in inner loops."""
    vars(function)["is_inlined"] = True
    return subroutine(function)


class Kernel:
    """A callable that runs the cached machine code, and falls back to Numba's ordinary dispatcher."""

    is_fast_path_broken = False

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._entry: Callable[..., int] | None = None
        self._dispatcher: Callable[..., Any] | None = None

    @forks.cached_property
    def _signature(self) -> Signature:
        return Signature.of(self._function)

    def __call__(self, *values: Any) -> Any:
        if (entry := self._entry or self.load()) is None:
            return self._call_dispatcher(values)
        signature = self._signature
        flat: list[Any] = []
        try:
            flatten(signature.parameters, values, flat)
        except Mismatch as error:
            if self._dispatcher is None:
                notices.warn(f"the kernel {self._function.__name__} has to be compiled again for {error}")
            return self._call_dispatcher(values)
        if signature.returns:
            flat.append(results := np.empty(len(signature.results)))
        if not entry(*flat):
            self._call_dispatcher(
                values
            )  # Run it again, because only Numba can raise the kernel's exception.
            raise RuntimeError(f"the kernel {self._function.__name__} failed")
        if not signature.returns:
            return None
        numbers = tuple(kind(number) for kind, number in zip(signature.results, results, strict=True))
        return numbers if isinstance(signature.returns, Group) else numbers[0]

    def load(self) -> Callable[..., int] | None:
        """Return the kernel's entry point, compiling and caching it if necessary, or None if that fails."""
        with _loading:
            if self._entry is None and not Kernel.is_fast_path_broken:
                try:
                    check_array_layout()
                    self._entry = machine.load(self._machine_code(), self._signature.c_types())
                except Exception as error:  # Other versions of Numba or LLVM may raise anything.
                    Kernel.is_fast_path_broken = True
                    cause = " ".join(str(error).split())[:160]
                    notices.warn(f"cached kernels do not work here, so Numba compiles in each run ({cause})")
            return self._entry

    def is_cached(self) -> bool:
        return store.load(self._entry_name()) is not None

    def _entry_name(self) -> str:
        return f"{self._function.__name__}-{fingerprint(self._function, self._signature)}"

    def _machine_code(self) -> machine.MachineCode:
        if (payload := store.load(name := self._entry_name())) is None:
            with store.exclusive(name):
                if (payload := store.load(name)) is None:
                    payload = _compiler().machine_code(self._function, self._signature).to_bytes()
                    store.save(name, payload)
        return machine.MachineCode.from_bytes(payload)

    def _call_dispatcher(self, values: tuple[Any, ...]) -> Any:
        if self._dispatcher is None:
            with _loading:
                self._dispatcher = self._dispatcher or _compiler().dispatcher(self._function)
        return self._dispatcher(*values)


def _compiler() -> ModuleType:
    notices.announce_compile()
    from denoise_cli.runtime import compiler

    for function in (*_subroutines, *kernels):
        compiler.declare(function)
    return compiler
