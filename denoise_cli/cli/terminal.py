"""Lines for people on stderr, and data on stdout."""

import errno
import json
import math
import os
import sys
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from denoise_cli.inspection.text import printable

_COLOURS = {"error": 31, "warning": 33}

writing = threading.RLock()
"""Held while anything is written, so that lines from different threads stay whole."""

erasers: list[Callable[[], None]] = []
"""Called before a line is written, to take a progress bar out of its way."""


def is_interactive() -> bool:
    """Whether stderr is a terminal that can redraw a line."""
    return bool(sys.stderr) and sys.stderr.isatty() and os.environ.get("TERM") != "dumb"


def say(message: str, label: str = "") -> None:
    """One line on stderr; `label` is `error`, `warning` or nothing."""
    if label and is_interactive() and not os.environ.get("NO_COLOR"):
        label = f"\x1b[1;{_COLOURS[label]}m{label}\x1b[0m"
    # A log that cannot be written is no reason to stop the work.
    with suppress(OSError):
        _write(sys.stderr, f"{label}: {printable(message)}" if label else printable(message))


def emit(line: str) -> None:
    """One line on stdout."""
    if sys.stdout is None:
        raise OSError(errno.EBADF, "it is closed", "stdout")
    _write(sys.stdout, printable(line))


def emit_json(record: dict[str, Any]) -> None:
    """One object on one line. JSON has no NaN or infinity, so they become null."""
    emit(json.dumps(_finite(record), allow_nan=False))


def emit_table(rows: Sequence[Sequence[str]]) -> None:
    """Aligned columns on stdout, the first to the left and the others to the right."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for name, *values in cells:
        emit("  ".join([name.ljust(widths[0]), *map(str.rjust, values, widths[1:])]).rstrip())


def _write(stream: Any, line: str) -> None:
    if stream is None:  # the caller closed it
        return
    encoding = stream.encoding or "utf-8"
    with writing:
        for erase in erasers:
            erase()
        stream.write(line.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
