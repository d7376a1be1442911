"""Support for compiled kernels: the decorators (`jit`), the compile cache (`store`) and the threads (`pool`).

Only `compiler` and `intrinsics` import Numba, and they are imported only when a kernel has to be compiled.
"""
