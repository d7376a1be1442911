"""Compiling kernels and caching them, through parts of Numba that are not public.

Numba's own cache misses an edit to a callee in another module, shares an index that concurrent first
runs can corrupt, and fails with no writable folder. Here a kernel is one file, written atomically, that
carries a checksum and is named by a hash of everything that went into it.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite.binding import Linkage
from numba.core.caching import NullCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from denoise_cli.runtime import store
from denoise_cli.runtime.notices import announce_compile

_BARE = {"_nrt": False, "no_cfunc_wrapper": True}


def cached_kernel(function: Callable[..., Any], **options: Any) -> Any:
    dispatcher = numba.njit(pipeline_class=_KernelCompiler, **_BARE, **options)(function)
    if not isinstance(dispatcher._cache, NullCache):
        raise TypeError("a dispatcher's cache is not where it was")
    dispatcher._cache = _KernelCache(function, dispatcher._compiler.compile)
    return dispatcher


def bare_subroutine(function: Callable[..., Any], **options: Any) -> Any:
    return numba.njit(no_cpython_wrapper=True, **_BARE, **options)(function)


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


@cache
def _source_digest(folder: Path) -> bytes:
    """A hash of the code that a kernel in `folder` can call: its own folder's and the runtime's."""
    digest = hashlib.sha256()
    for file in sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")}):
        digest.update(file.read_bytes())
    return digest.digest()


class _KernelCache(NullCache):
    """Stands in for a Numba dispatcher's cache."""

    def __init__(self, function: Callable[..., Any], compile_signature: Callable[..., Any]) -> None:
        self._function = function
        self._compile = compile_signature

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled kernel, from the cache or else compiled now and stored."""
        name = self._entry_name(signature, context)
        if (payload := store.load(name)) is None:
            announce_compile()
            with store.exclusive(name):
                if (payload := store.load(name)) is None:
                    compiled = self._compile(*normalize_signature(signature))
                    store.save(name, dumps(compiled._reduce()))
                    return compiled
        # Numba would first load its whole compiler, which costs more than `import numba`.
        return CompileResult._rebuild(context, *pickle.loads(payload))

    def _entry_name(self, signature: Any, context: Any) -> str:
        code = self._function.__code__
        digest = hashlib.sha256(_source_digest(Path(code.co_filename).parent))
        versions = sys.version, numba.__version__, llvmlite.__version__, sys.modules["numpy"].__version__
        target = context.codegen().magic_tuple(), numba.config.BOUNDSCHECK, int(numba.config.OPT)
        digest.update(repr((self._function.__module__, str(signature), versions, target)).encode())
        return f"{code.co_name}-{digest.hexdigest()[:32]}"
