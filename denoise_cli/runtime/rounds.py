"""Rounds of short tasks, shared between threads without leaving compiled code.

`parallel_map` puts a waiting thread to sleep, and on a virtual machine waking it can take longer than a
task of a millisecond. Here it spins briefly instead. A task is handed out only once it can run, so one
thread alone finishes everything, and a thread that has waited too long just leaves.
"""

import numpy as np

from denoise_cli.runtime.jit import subroutine

_CLAIMED, _DONE, _OPEN = 0, 1, 2
_CLOSED = -1
_PATIENCE = 10_000_000  # polls: a few milliseconds


def first_round(tasks: int) -> np.ndarray:
    """The counters that the threads share. Tasks are numbered on from round to round."""
    return np.array([0, 0, tasks], np.int64)


def is_closed(counters: np.ndarray) -> bool:
    return bool(counters[_OPEN] == _CLOSED)


def tasks_done(counters: np.ndarray) -> int:
    return int(counters[_DONE])


def read(counters: np.ndarray, index: int) -> int:  # type: ignore[empty-body]
    """An atomic load, for compiled code."""


def replace(counters: np.ndarray, index: int, old: int, new: int) -> bool:  # type: ignore[empty-body]
    """Compare and swap, for compiled code; true if the counter held `old`."""


@subroutine
def claim(counters: np.ndarray, limit: int) -> int:
    """The number of a task to run, below `limit`, or -1 to leave."""
    for _ in range(_PATIENCE):
        task, opened = read(counters, _CLAIMED), read(counters, _OPEN)
        if opened == _CLOSED or task >= limit:
            break
        if task < opened and replace(counters, _CLAIMED, task, task + 1):
            return task
    return -1


@subroutine
def complete(counters: np.ndarray) -> bool:
    """Count a task as done. True for the last of its round, whose thread must then call `open_round`."""
    while True:
        done, opened = read(counters, _DONE), read(counters, _OPEN)
        if replace(counters, _DONE, done, done + 1):
            return done + 1 == opened


@subroutine
def open_round(counters: np.ndarray, tasks: int) -> None:
    """Hand out `tasks` more, or with none, send the threads home."""
    opened = read(counters, _OPEN)
    replace(counters, _OPEN, opened, opened + tasks if tasks else _CLOSED)
