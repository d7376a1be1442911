"""Makes glibc keep the memory of freed arrays for reuse.

By default it returns arrays of a few megabytes to the system at once, and threads then queue for new pages.
"""

from contextlib import suppress
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # These are mallopt's parameter numbers.


def keep_freed_memory() -> None:
    """Raise malloc's thresholds. Only the command calls this, because it owns its process."""
    import ctypes

    with suppress(AttributeError, OSError, TypeError):  # The C library may not be glibc.
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 16 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)


@cache
def hint_at_large_arrays() -> None:
    """Allocate and free a large block, so that the API can raise malloc's thresholds without setting them.

    Unless the program has set the thresholds itself, glibc raises them to fit the largest block freed so far.
    """
    bytes(31 << 20)  # The pages are never touched, so they use no memory.
