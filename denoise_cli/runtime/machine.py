"""The processor that kernels are compiled for, and the loading of their machine code. Imports no Numba."""

import ctypes
import itertools
import os
from functools import cache
from typing import Any, NamedTuple

from llvmlite import binding

ENTRY = "denoise_entry"

_library_numbers = itertools.count()
_libraries: list[Any] = []  # Their code is unloaded if they are dropped.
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
    """This machine's, or the one that Numba's variables name, for a cache that other machines will use."""
    name = os.environ.get("NUMBA_CPU_NAME")
    if (features := os.environ.get("NUMBA_CPU_FEATURES")) is None:
        try:
            features = "" if name == "generic" else binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot ask this kind of processor.
            features = ""
    return Processor(name or binding.get_host_cpu_name(), features)


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    target = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "pic" if "ppc" in target.name else "default"
    return target.create_target_machine(*processor(), opt=3, reloc=relocation, jit=True)


def load(code: MachineCode, c_types: list[Any]) -> Any:
    """The entry as a function that releases the GIL. It returns false where the kernel raised an error."""
    library = binding.JITLibraryBuilder().add_object_img(code.object_file).add_current_process()
    for symbol in code.error_symbols:
        library.import_symbol(symbol, ctypes.cast(_do_nothing, ctypes.c_void_p).value)
    _libraries.append(library.export_symbol(ENTRY).link(_linker(), f"kernel{next(_library_numbers)}"))
    return ctypes.CFUNCTYPE(ctypes.c_uint8, *c_types)(_libraries[-1][ENTRY])


@cache
def _linker() -> Any:
    """ORC reports a missing symbol as an error, where MCJIT would end the process."""
    return binding.create_lljit_compiler(target_machine(), suppress_errors=True)
