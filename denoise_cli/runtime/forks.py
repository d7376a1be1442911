"""Stops a fork from copying a lock that another thread holds, which would deadlock the child."""

import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")

_importing = threading.RLock()

awaited_locks: list[Any] = [_importing]
"""A fork first acquires these locks, in this order."""

_held = threading.local()


def _before_fork() -> None:
    _held.locks = getattr(_held, "locks", [])
    for lock in awaited_locks:  # The list may grow while we wait for the first lock.
        lock.acquire()
        _held.locks.append(lock)


def _after_fork() -> None:
    while _held.locks:
        _held.locks.pop().release()


def in_child(action: Callable[[], None]) -> None:
    """Register `action` to run in the child process after each fork."""
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


@cache
def importing() -> Any:
    """Return the lock to hold while importing a method's modules. The first call sets the fork hooks."""
    # Hooks that are registered later run first, so `logging` is imported before ours are registered. Ours
    # must finish waiting before `logging` takes its own lock, which the compiler needs.
    import logging  # noqa: F401

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
    return _importing


class cached_property(Generic[Value]):
    """A `functools.cached_property` as in Python 3.12. In earlier versions all instances share one lock."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, _owner: object = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value
