"""Tells the terminal what the compiler is doing, without importing Numba."""

import warnings
from collections.abc import Callable

_listeners: list[Callable[[], None]] = []
_wait_listeners: list[Callable[[], None]] = []

warning_listeners: list[Callable[[str], None]] = []


def on_first_compile(listener: Callable[[], None]) -> None:
    """Call `listener` once, when this process first has to compile a kernel."""
    _listeners.append(listener)


def on_first_wait(listener: Callable[[], None]) -> None:
    """Call `listener` once, when this process first waits for a kernel that another is compiling."""
    _wait_listeners.append(listener)


def warn(message: str) -> None:
    for listener in warning_listeners or [lambda text: warnings.warn(text, RuntimeWarning, stacklevel=2)]:
        listener(message)


def announce_compile() -> None:
    while _listeners:
        _listeners.pop()()


def announce_wait() -> None:
    while _wait_listeners:
        _wait_listeners.pop()()
