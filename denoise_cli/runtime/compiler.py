"""Compiles a kernel with Numba, to standalone machine code or to an ordinary dispatcher."""

import ctypes
import inspect
import itertools
import re
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

import numba
import numpy as np
from llvmlite import binding
from numba import types
from numba.extending import overload

from denoise_cli.runtime.intrinsics import as_array
from denoise_cli.runtime.machine import ENTRY, MachineCode, target_machine
from denoise_cli.runtime.signatures import Array, Group, Parameter, Signature

_OPTIONS = {"fastmath": True, "error_model": "numpy"}
_NUMBA_TYPES = {
    ctypes.py_object: types.voidptr,
    ctypes.c_int64: types.int64,
    ctypes.c_double: types.float64,
    ctypes.c_float: types.float32,
    ctypes.c_uint8: types.uint8,
}
_ERROR_SYMBOL_PATTERN = re.compile(r"_?Py|NRT_|numba_(gil_|unpickle|do_raise|runtime_build)")


@cache
def declare(callee: Callable[..., Any]) -> None:
    """Make a subroutine or a kernel callable from compiled code."""
    function = inspect.unwrap(callee)
    options = {"forceinline": hasattr(function, "is_inlined"), **_OPTIONS}
    overload(callee, jit_options=options, strict=False)(lambda *_args, **_keywords: function)


def dispatcher(function: Callable[..., Any]) -> Callable[..., Any]:
    return numba.njit(nogil=True, **_OPTIONS)(function)


def machine_code(function: Callable[..., Any], signature: Signature) -> MachineCode:
    """Compile a kernel to an object file that can be linked and called without Numba."""
    c_signature = types.uint8(*(_NUMBA_TYPES[kind] for kind in signature.c_types()))
    # Without Numba's runtime (NRT), the loops count no references and need no allocator to be linked.
    compiled = numba.cfunc(c_signature, _nrt=False, **_OPTIONS)(_entry(function, signature))
    module, machine = binding.parse_assembly(compiled.inspect_llvm()), target_machine()
    module.get_function(compiled.native_name).name = ENTRY
    symbols = [*module.functions, *module.global_variables]
    for symbol in symbols:
        if not symbol.is_declaration and symbol.name != ENTRY:
            symbol.linkage = binding.Linkage.internal
    # With internal linkage LLVM knows every caller, so it can drop unused copies of functions and the checks
    # of their return status.
    passes = binding.create_pass_builder(machine, binding.create_pipeline_tuning_options(speed_level=3))
    passes.getModulePassManager().run(module, passes)
    missing = [it.name for it in (*module.functions, *module.global_variables) if it.is_declaration]
    return MachineCode(machine.emit_object(module), tuple(filter(_ERROR_SYMBOL_PATTERN.match, missing)))


def _entry(function: Callable[..., Any], signature: Signature) -> Callable[..., int]:
    """Generate a function that takes flat arguments, rebuilds the kernel's arguments and calls the kernel.

    It returns 1. A `cfunc` returns 0 if it raises an exception, so the caller can detect a failure.
    """
    scope: dict[str, Any] = {
        "kernel": numba.njit(inline="always")(function),
        "as_array": as_array,
        "np": np,
    }
    words = (f"word{number}" for number in itertools.count())

    def argument_list(parameters: Iterable[Parameter]) -> str:
        return "".join(f"{argument_source(parameter)}, " for parameter in parameters)

    def argument_source(parameter: Parameter) -> str:
        if isinstance(parameter, Array):
            scope[name := f"numpy_{parameter.dtype}"] = parameter.dtype.type
            return f"as_array({next(words)}, {parameter.axes}, {name})"
        if isinstance(parameter, Group):
            name = "" if parameter.kind is tuple else parameter.kind.__name__
            scope[name] = parameter.kind
            return f"{name}({argument_list(parameter.members)})"
        return f"{next(words)} != 0" if parameter is bool else next(words)

    lines = [f"result = kernel({argument_list(signature.parameters)})"]
    if count := len(signature.results):
        lines.append(f"out = as_array({next(words)}, 1, np.float64)")
        is_tuple = isinstance(signature.returns, Group)
        lines += [f"out[{at}] = result[{at}]" if is_tuple else "out[0] = result" for at in range(count)]
    arguments = ", ".join(f"word{number}" for number in range(len(signature.c_types())))
    exec("\n    ".join([f"def entry({arguments}):", *lines, "return 1"]), scope)
    return scope["entry"]
