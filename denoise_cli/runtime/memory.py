"""Keeping freed arrays for reuse.

glibc returns those of a few megabytes to the system at once, and threads then queue for new pages.
"""

from contextlib import suppress
from functools import cache

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # the parameters of mallopt


def keep_freed_memory() -> None:
    """For the command, which owns its process and may set the limits."""
    import ctypes

    with suppress(AttributeError, OSError, TypeError):  # another C library
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_MMAP_THRESHOLD, 16 << 20)
        mallopt(_TRIM_THRESHOLD, 128 << 20)


@cache
def hint_at_large_arrays() -> None:
    """For the API. Unless the program has set them, glibc raises its limits to the largest block freed."""
    bytes(31 << 20)  # never touched, so it takes no memory
