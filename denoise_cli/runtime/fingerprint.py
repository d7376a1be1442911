"""Hashes everything that affects a kernel's machine code, without importing Numba."""

import hashlib
import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numpy as np

from denoise_cli.runtime.machine import processor
from denoise_cli.runtime.signatures import Signature

_CODE_GENERATOR_FILES = "compiler.py", "intrinsics.py", "machine.py", "signatures.py"
_IGNORED_VARIABLES = "NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER"
# These modules are hashed by name alone, because the toolchain's versions already cover their contents.
_VERSIONED_MODULES = "numpy", "math", "builtins"


def fingerprint(function: Callable[..., Any], signature: Signature) -> str:
    """Return a kernel's cache key, which covers the toolchain and its signature, code and callees."""
    digest, functions = hashlib.sha256(_toolchain_digest() + repr(signature).encode()), [function]
    for each in functions:  # The list grows as callees are found.
        own, callees = _function_digest(each)
        digest.update(own)
        functions += [it for it in dict.fromkeys(callees) if it not in functions]
    return digest.hexdigest()[:32]


@cache
def _toolchain_digest() -> bytes:
    settings = [
        it for it in os.environ.items() if it[0].startswith("NUMBA_") and it[0] not in _IGNORED_VARIABLES
    ]
    versions = sys.version, sys.platform, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr((versions, processor(), sorted(settings))).encode())
    files = [Path(__file__).with_name(name) for name in _CODE_GENERATOR_FILES]
    # Numba's version is read from its files, because importing Numba or the package metadata would take
    # longer than the work itself.
    if (numba := find_spec("numba")) and numba.origin:
        files += [Path(numba.origin), Path(numba.origin).with_name("_version.py")]
    for file in files:
        with suppress(OSError):
            digest.update(file.read_bytes())
    return digest.digest()


@cache
def _function_digest(function: FunctionType) -> tuple[bytes, list[FunctionType]]:
    """Return a hash of a function's code and of the globals that it names, and the functions among them.

    The globals count because Numba freezes their values when it compiles.
    """
    codes = [*_code_objects(function.__code__)]
    names = [*dict.fromkeys(name for code in codes for name in code.co_names)]
    digest, callees = hashlib.sha256(), list[FunctionType]()
    for code in codes:
        constants = [it for it in code.co_consts if not isinstance(it, CodeType)]
        digest.update(code.co_code + repr((code.co_name, code.co_names, constants)).encode())
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    used = [function.__globals__.get(name) for name in names]
    digest.update(_serialise((*used, *cells, function.__defaults__, *vars(function).items()), names, callees))
    return digest.digest(), callees


def _code_objects(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _code_objects(constant)


def _serialise(value: Any, names: list[str], callees: list[FunctionType]) -> bytes:
    """Serialise a value for hashing, and append any functions in it to `callees`.

    `names` lists the attributes that the code could read from a module.
    """
    if callable(value) and isinstance(function := inspect.unwrap(value), FunctionType):
        callees.append(function)
        return f"{function.__module__}.{function.__qualname__}".encode()
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _VERSIONED_MODULES:
            return value.__name__.encode()
        members = [vars(value).get(name) for name in names]
        return _serialise(tuple(members), [name for name in names if name not in vars(value)], callees)
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape)).encode() + value.tobytes()
    if isinstance(value, tuple):
        return b"(%b)" % b",".join(_serialise(member, names, callees) for member in value)
    return repr((value, getattr(value, "_fields", None))).encode()
