"""How far a run is: a bar on a terminal, and now and then a plain line in a log."""

import sys
import threading
import time
from collections.abc import Hashable
from datetime import timedelta
from typing import Self

from denoise_cli.cli import terminal
from denoise_cli.cli.process import interrupted, last_words
from denoise_cli.runtime.pool import Cancelled

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 30.0
_ERASE_LINE = "\r\x1b[2K"


class Meter:
    """Adds up the progress of `total` jobs, and shows it while it is open. A quick run shows nothing."""

    def __init__(self, total: int, quiet: bool = False) -> None:
        self._total = total
        self._quiet = quiet
        self._finished = 0
        self._shares: dict[Hashable, float] = {}
        self._started = time.monotonic()
        self._first_news: tuple[float, float] | None = None
        self._closed = threading.Event()
        self._drawn = False

    def __enter__(self) -> Self:
        terminal.erasers.append(self._erase)
        last_words.append(self._close)
        if not self._quiet:
            threading.Thread(target=self._show, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._close()
        terminal.erasers.remove(self._erase)
        last_words.remove(self._close)

    def advance(self, job: Hashable, share: float) -> None:
        """Note a job's progress. This is also where running work hears of Ctrl-C."""
        if interrupted.is_set():
            raise Cancelled
        self._shares[job] = share

    def finish(self, job: Hashable) -> None:
        with terminal.writing:
            self._shares.pop(job, None)
            self._finished += 1

    def _show(self) -> None:
        interactive = terminal.is_interactive()
        while not self._closed.wait(_REDRAW_SECONDS if interactive else _LOG_SECONDS):
            done = (self._finished + sum(self._shares.copy().values())) / max(self._total, 1)
            if interactive:
                self._draw(done)
            else:
                terminal.say(self._status(done).strip())

    def _status(self, done: float) -> str:
        now = time.monotonic()
        status = f"{done:4.0%}" + (f", {self._finished} of {self._total}" if self._total > 1 else "")
        if done > 0 and self._first_news is None:
            self._first_news = now, done
        # Loading and compiling come before the first progress, and would inflate the estimate.
        since, base = self._first_news or (now, done)
        if done <= base:
            since, base = self._started, 0.0
        if done > base:
            status += f", {timedelta(seconds=round((now - since) * (1 - done) / (done - base)))} left"
        return status

    def _draw(self, done: float) -> None:
        from rich.console import Console
        from rich.progress_bar import ProgressBar

        console, status = Console(stderr=True), self._status(done)
        width = max(1, min(40, console.width - len(status) - 2))
        with console.capture() as bar:
            console.print(ProgressBar(1, done, width), end="")
        with terminal.writing:
            if not self._closed.is_set():
                self._drawn = True
                _write(f"{_ERASE_LINE}{status[: console.width - 3]} {bar.get().rstrip()}")

    def _erase(self) -> None:
        if self._drawn:
            self._drawn = False
            _write(_ERASE_LINE)

    def _close(self) -> None:
        self._closed.set()
        # After a signal, the lock may be held by a thread that is stuck on a full pipe.
        if terminal.writing.acquire(timeout=0.1):
            try:
                self._erase()
            finally:
                terminal.writing.release()


def _write(text: str) -> None:
    sys.stderr.write(text)
    sys.stderr.flush()
