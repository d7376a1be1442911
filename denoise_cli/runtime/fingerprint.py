"""A hash of everything that goes into a kernel's machine code. Imports no Numba."""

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

_GENERATORS = "compiler.py", "intrinsics.py", "machine.py", "signatures.py"
_WITHOUT_EFFECT = "NUMBA_CACHE_DIR", "NUMBA_NUM_THREADS", "NUMBA_THREADING_LAYER"
_VERSIONED = "numpy", "math", "builtins"


def fingerprint(function: Callable[..., Any], signature: Signature) -> str:
    digest, functions = hashlib.sha256(_toolchain() + repr(signature).encode()), [function]
    for each in functions:  # It grows by their callees.
        own, callees = _function_digest(each)
        digest.update(own)
        functions += [it for it in dict.fromkeys(callees) if it not in functions]
    return digest.hexdigest()[:32]


@cache
def _toolchain() -> bytes:
    settings = [
        it for it in os.environ.items() if it[0].startswith("NUMBA_") and it[0] not in _WITHOUT_EFFECT
    ]
    versions = sys.version, sys.platform, llvmlite.__version__, np.__version__
    digest = hashlib.sha256(repr((versions, processor(), sorted(settings))).encode())
    files = [Path(__file__).with_name(name) for name in _GENERATORS]
    # Numba's version is read as a file: importing it, or the package metadata, costs more than the work.
    if (numba := find_spec("numba")) and numba.origin:
        files += [Path(numba.origin), Path(numba.origin).with_name("_version.py")]
    for file in files:
        with suppress(OSError):
            digest.update(file.read_bytes())
    return digest.digest()


@cache
def _function_digest(function: FunctionType) -> tuple[bytes, list[FunctionType]]:
    """Of its code, and of each global that it names: Numba freezes their values when it compiles.

    With it come the functions among those globals.
    """
    codes = [*_nested(function.__code__)]
    names = [*dict.fromkeys(name for code in codes for name in code.co_names)]
    digest, callees = hashlib.sha256(), list[FunctionType]()
    for code in codes:
        constants = [it for it in code.co_consts if not isinstance(it, CodeType)]
        digest.update(code.co_code + repr((code.co_name, code.co_names, constants)).encode())
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    used = [function.__globals__.get(name) for name in names]
    digest.update(_spelled((*used, *cells, function.__defaults__, *vars(function).items()), names, callees))
    return digest.digest(), callees


def _nested(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _nested(constant)


def _spelled(value: Any, names: list[str], callees: list[FunctionType]) -> bytes:
    """`names` are the attributes that the code could take from a module. Functions are added to `callees`."""
    if callable(value) and isinstance(function := inspect.unwrap(value), FunctionType):
        callees.append(function)
        return f"{function.__module__}.{function.__qualname__}".encode()
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _VERSIONED:
            return value.__name__.encode()
        members = [vars(value).get(name) for name in names]
        return _spelled(tuple(members), [name for name in names if name not in vars(value)], callees)
    if isinstance(value, np.ndarray):
        return repr((value.dtype, value.shape)).encode() + value.tobytes()
    if isinstance(value, tuple):
        return b"(%b)" % b",".join(_spelled(member, names, callees) for member in value)
    return repr((value, getattr(value, "_fields", None))).encode()
