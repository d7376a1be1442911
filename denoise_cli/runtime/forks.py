"""Keeping a fork from copying a lock that another thread holds, on which the child would wait for ever."""

import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, Generic, TypeVar

Value = TypeVar("Value")

_importing = threading.RLock()

awaited_locks: list[Any] = [_importing]
"""A fork waits for these, in this order."""

_held = threading.local()


def _before_fork() -> None:
    _held.locks = getattr(_held, "locks", [])
    for lock in awaited_locks:  # It may grow while we wait for the first.
        lock.acquire()
        _held.locks.append(lock)


def _after_fork() -> None:
    while _held.locks:
        _held.locks.pop().release()


def in_child(action: Callable[[], None]) -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=action)


@cache
def importing() -> Any:
    """The lock to hold while a method's modules load."""
    # Later hooks run first. Ours must wait before `logging` takes its lock, which the compiler needs.
    import logging  # noqa: F401

    if hasattr(os, "register_at_fork"):
        os.register_at_fork(before=_before_fork, after_in_parent=_after_fork, after_in_child=_after_fork)
    return _importing


class cached_property(Generic[Value]):
    """As in `functools` since Python 3.12. Before that, all instances shared one lock."""

    def __init__(self, compute: Callable[[Any], Value]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: Any, _owner: object = None) -> Value:
        if instance is None:
            return self  # type: ignore[return-value]
        value = instance.__dict__[self._compute.__name__] = self._compute(instance)
        return value
