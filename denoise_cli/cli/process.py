"""The life of the process: a cheap start, a prompt answer to signals, and a cheap end."""

import gc
import os
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from denoise_cli.files.atomic import abandon_writes
from denoise_cli.runtime.blas import start_blas_serial
from denoise_cli.runtime.memory import keep_freed_memory

FAILED, MISUSED = 1, 2
_KILLED_BY = 128  # plus the signal's number, as shells report it
_PIPE_CLOSED = _KILLED_BY + 13
_UNWIND_SECONDS = 0.4

interrupted = threading.Event()
"""Set by Ctrl-C and the like. Work that sees it should unwind; the process ends soon whether or not."""

last_words: list[Callable[[], None]] = []
"""Called when a signal ends the process, to leave the terminal as it was found."""


def supervise(command: Callable[[], int]) -> NoReturn:
    """Run `command` on another thread, and exit with its code.

    Python handles signals on the main thread alone, between bytecodes. Keeping that thread idle is what
    answers Ctrl-C in the middle of a compile or a long codec call. Outputs are atomic, so leaving is safe.
    """
    _prepare_libraries()
    codes: list[int] = []
    signals: list[int] = []

    def on_signal(number: int, _frame: object) -> None:
        signals.append(number)
        codes.insert(0, _KILLED_BY + number)

    def work() -> None:
        try:
            codes.append(command())
        except BrokenPipeError:
            codes.append(_PIPE_CLOSED)
        except SystemExit as request:  # how Typer ends a shell completion, and answers a closed pipe
            closed = isinstance(request.__context__, BrokenPipeError)
            codes.append(_PIPE_CLOSED if closed else int(request.code or 0))
        except BaseException:
            if not interrupted.is_set():
                raise

    for name in ("SIGINT", "SIGTERM", "SIGHUP"):
        # `nohup` and background jobs ask for a signal to be ignored.
        if (number := getattr(signal, name, None)) and signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, on_signal)
    worker = threading.Thread(target=work, daemon=True)
    worker.start()
    while worker.is_alive() and not codes:
        worker.join(0.05)
    if codes and codes[0] > _KILLED_BY:
        interrupted.set()
        worker.join(_UNWIND_SECONDS)
        abandon_writes()
        for say in last_words:
            with suppress(OSError):
                say()
    if signals and os.name == "posix":
        # A shell or Make stops only if its child died of the signal. A container's first process cannot.
        signal.signal(signals[0], signal.SIG_DFL)
        signal.raise_signal(signals[0])
    # All output is flushed as it is written, so tearing down Numba's many modules would only cost time.
    os._exit(codes[0] if codes else FAILED)


def _prepare_libraries() -> None:
    start_blas_serial()
    os.environ.pop("NUMBA_DISABLE_JIT", None)  # It is meant for other code: ours runs only when compiled.
    keep_freed_memory()
    if not sys.warnoptions:
        warnings.simplefilter("ignore")


@contextmanager
def quick_imports() -> Iterator[None]:
    """Keep the garbage collector from searching, again and again, the objects that imports create."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
