"""What kernels run on: the jit decorators (`jit`), the compile cache (`cache`) and the threads (`pool`).

Only `jit`, `cache`, `rounds` and `simd` import Numba. `cache` uses its private parts, and `jit` its lock.
"""
