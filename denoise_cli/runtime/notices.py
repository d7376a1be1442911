"""Lets the terminal hear that kernels are compiling, without importing Numba."""

from collections.abc import Callable

_listeners: list[Callable[[], None]] = []


def on_first_compile(listener: Callable[[], None]) -> None:
    """Call `listener` once, when this process first has to compile a kernel or wait for one."""
    _listeners.append(listener)


def announce_compile() -> None:
    while _listeners:
        _listeners.pop()()
