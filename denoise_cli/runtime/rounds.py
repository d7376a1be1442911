"""Shares rounds of short tasks between threads without leaving compiled code.

`parallel_map` puts a waiting thread to sleep, and on a virtual machine waking it can take longer than a task
of a millisecond. Here a waiting thread spins briefly instead. A task is handed out only when it is ready to
run, so a single thread can finish all the work, and a thread that has waited too long can simply leave.
"""

import numpy as np

from denoise_cli.runtime.jit import subroutine

_CLAIMED, _DONE, _OPEN = 0, 1, 2
_CLOSED = -1
_MAX_POLLS = 10_000_000  # This many polls take a few milliseconds.


def first_round(tasks: int) -> np.ndarray:
    """Return the counters that the threads share. Task numbers continue from one round to the next."""
    return np.array([0, 0, tasks], np.int64)


def is_closed(counters: np.ndarray) -> bool:
    return bool(counters[_OPEN] == _CLOSED)


def tasks_done(counters: np.ndarray) -> int:
    return int(counters[_DONE])


def read(counters: np.ndarray, index: int) -> int:  # type: ignore[empty-body]
    """Load a counter atomically. This works only in compiled code."""


def replace(counters: np.ndarray, index: int, old: int, new: int) -> bool:  # type: ignore[empty-body]
    """Compare and swap a counter, and return whether it held `old`. This works only in compiled code."""


@subroutine
def claim(counters: np.ndarray, limit: int) -> int:
    """Claim the next task and return its number, which is below `limit`, or -1 if the thread should leave."""
    for _ in range(_MAX_POLLS):
        task, opened = read(counters, _CLAIMED), read(counters, _OPEN)
        if opened == _CLOSED or task >= limit:
            break
        if task < opened and replace(counters, _CLAIMED, task, task + 1):
            return task
    return -1


@subroutine
def complete(counters: np.ndarray) -> bool:
    """Count a task as done. Return True if it ends its round; the caller must then call `open_round`."""
    while True:
        done, opened = read(counters, _DONE), read(counters, _OPEN)
        if replace(counters, _DONE, done, done + 1):
            return done + 1 == opened


@subroutine
def open_round(counters: np.ndarray, tasks: int) -> None:
    """Make `tasks` more tasks available. If `tasks` is 0, tell the threads to leave."""
    opened = read(counters, _OPEN)
    replace(counters, _OPEN, opened, opened + tasks if tasks else _CLOSED)
