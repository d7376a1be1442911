"""How far a run is: a bar on a terminal, and now and then a plain line in a log."""

import sys
import threading
import time
from collections.abc import Callable, Hashable, Mapping
from datetime import timedelta
from itertools import count
from typing import Any, Self

from denoise_cli.cli import terminal
from denoise_cli.cli.forecast import Forecast
from denoise_cli.cli.process import interrupted, last_words
from denoise_cli.runtime.pool import Cancelled

_REDRAW_SECONDS = 0.2
_LOG_SECONDS = 30.0
_LOOKS_PER_LINE = 10  # The forecast samples the rate this often between two lines of a log.
_ERASE_LINE = "\r\x1b[2K"

Weigh = Callable[[], Mapping[Any, float]]
"""Returns the size of each job that has to run. It is called only if the run takes a while."""


class Meter:
    """Adds up the progress of `total` jobs, and shows it while it is open. A quick run shows nothing."""

    def __init__(self, total: int, quiet: bool = False, weigh: Weigh | None = None) -> None:
        """Without `weigh`, all jobs count alike."""
        self._weigh = weigh
        self._total = total
        self._quiet = quiet
        self._finished: list[Hashable] = []
        self._shares: dict[Hashable, float] = {}
        self._started = time.monotonic()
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
        """Note a job's progress. This is also where running work is cancelled after Ctrl-C."""
        if interrupted.is_set():
            raise Cancelled
        self._shares[job] = share

    def finish(self, job: Hashable) -> None:
        with terminal.writing:
            self._shares.pop(job, None)
            self._finished.append(job)

    def _show(self) -> None:
        interactive = terminal.is_interactive()
        interval = _REDRAW_SECONDS if interactive else _LOG_SECONDS / _LOOKS_PER_LINE
        if self._closed.wait(interval):
            return
        weights = self._weigh() if self._weigh else None
        whole = sum(weights.values()) if weights else max(self._total, 1)
        forecast, finished, finished_work = Forecast(), 0, 0.0

        def work_in(shares: Mapping[Hashable, float]) -> float:
            return sum(share * (weights.get(job, 0) if weights else 1) for job, share in shares.items())

        for look in count(1):
            with terminal.writing:
                newly_finished, running = self._finished[finished:], self._shares.copy()
            finished += len(newly_finished)
            finished_work += work_in(dict.fromkeys(newly_finished, 1))
            done = min(1, (finished_work + work_in(running)) / whole)
            status = self._status(
                done, finished, forecast.seconds_left(time.monotonic() - self._started, done)
            )
            if interactive:
                self._draw(done, status)
            elif look % _LOOKS_PER_LINE == 0:
                terminal.say(status.strip())
            if self._closed.wait(interval):
                return

    def _status(self, done: float, finished: int, seconds_left: float | None) -> str:
        status = f"{done:4.0%}" + (f", {finished} of {self._total}" if self._total > 1 else "")
        return status if seconds_left is None else f"{status}, {timedelta(seconds=round(seconds_left))} left"

    def _draw(self, done: float, status: str) -> None:
        from rich.console import Console
        from rich.progress_bar import ProgressBar

        console = Console(stderr=True)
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
