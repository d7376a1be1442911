"""Keeping the pool's threads on different cores.

On a lightly loaded virtual machine Linux wakes a thread on the core of the one that woke it. Batches of a
few milliseconds then end before the threads are pulled apart, and two cores are no faster than one.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any


@cache
def _libc() -> Any:
    return ctypes.PyDLL(None)


def _confine(thread: int, cpus: set[int]) -> None:
    with suppress(OSError):
        os.sched_setaffinity(thread, cpus)


@contextmanager
def apart_from_caller(workers: list[int]) -> Iterator[None]:
    """Hold the caller to its core, and the threads with these native ids off it, if they fill all the cores.

    With cores to spare, or outside Linux, placement is left to the system.
    """
    allowed = os.sched_getaffinity(0) if workers and hasattr(os, "sched_setaffinity") else set()
    if not 1 < len(allowed) <= len(workers) + 1:
        yield
        return
    own = {_libc().sched_getcpu()}
    for worker in workers:
        _confine(worker, allowed - own)
    try:
        _confine(0, own)
        yield
    finally:
        _confine(0, allowed)
