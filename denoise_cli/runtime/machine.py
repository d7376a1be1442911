"""Describes the target processor and loads the machine code of kernels, without importing Numba."""

import ctypes
import itertools
import os
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding

ENTRY = "denoise_entry"

_library_numbers = itertools.count()
_libraries: list[Any] = []  # A library's code is unloaded when its last reference is dropped.
_do_nothing = ctypes.CFUNCTYPE(ctypes.c_void_p)(lambda: None)


class Processor(NamedTuple):
    name: str
    features: str


class MachineCode(NamedTuple):
    """An object file that exports `ENTRY`, and the symbols through which Numba would raise its errors."""

    object_file: bytes
    error_symbols: tuple[str, ...]

    def to_bytes(self) -> bytes:
        return " ".join(self.error_symbols).encode() + b"\n" + self.object_file

    @classmethod
    def from_bytes(cls, payload: bytes) -> "MachineCode":
        names, _, object_file = payload.partition(b"\n")
        return cls(object_file, tuple(names.decode().split()))


@cache
def processor() -> Processor:
    """Return the processor to compile for.

    It is this machine's, unless Numba's variables name another in order to build a cache for other machines.
    """
    name = os.environ.get("NUMBA_CPU_NAME")
    if (features := os.environ.get("NUMBA_CPU_FEATURES")) is None:
        try:
            features = "" if name == "generic" else binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot query the features of this kind of processor.
            features = ""
    return Processor(name or binding.get_host_cpu_name(), features)


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if "ppc" in target.name else "default"
    return target.create_target_machine(*processor(), opt=3, reloc=relocation, jit=True)


def load(code: MachineCode, c_types: list[Any]) -> Any:
    """Link the code and return its entry point, which releases the GIL and returns 0 if the kernel raised."""
    library = binding.JITLibraryBuilder().add_object_img(code.object_file).add_current_process()
    for symbol in code.error_symbols:
        library.import_symbol(symbol, ctypes.cast(_do_nothing, ctypes.c_void_p).value)
    _libraries.append(library.export_symbol(ENTRY).link(_linker(), f"kernel{next(_library_numbers)}"))
    return ctypes.CFUNCTYPE(ctypes.c_uint8, *c_types)(_libraries[-1][ENTRY])


@cache
def _linker() -> Any:
    """Return LLVM's ORC linker, which reports a missing symbol as an error. MCJIT would end the process."""
    return binding.create_lljit_compiler(target_machine(), suppress_errors=True)
