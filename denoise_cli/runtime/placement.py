"""Keeps the pool's threads on different cores.

On a lightly loaded virtual machine, Linux wakes a thread on the core of the thread that woke it. A batch of a
few milliseconds then ends before the scheduler separates them, and two cores are no faster than one.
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


def _set_affinity(thread: int, cpus: set[int]) -> None:
    with suppress(OSError):
        os.sched_setaffinity(thread, cpus)


@contextmanager
def apart_from_caller(workers: list[int]) -> Iterator[None]:
    """Pin the calling thread to its current core, and keep the `workers` (native thread ids) off that core.

    If there are more cores than threads, or outside Linux, placement is left to the system.
    """
    allowed = os.sched_getaffinity(0) if workers and hasattr(os, "sched_setaffinity") else set()
    if not 1 < len(allowed) <= len(workers) + 1:
        yield
        return
    own = {_libc().sched_getcpu()}
    for worker in workers:
        _set_affinity(worker, allowed - own)
    try:
        _set_affinity(0, own)
        yield
    finally:
        _set_affinity(0, allowed)
