"""What kernels run on: the jit decorators (`jit`), the compile cache (`cache`) and the threads (`pool`).

Only `jit`, `cache` and `simd` import Numba.
"""
