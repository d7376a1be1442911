"""A thread pool that files and the tiles inside them share, with progress reports and cancellation."""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, TypeVar

from denoise_cli.arguments import check_count
from denoise_cli.runtime.blas import serial_blas
from denoise_cli.runtime.limits import usable_cores
from denoise_cli.runtime.memory import hint_at_large_arrays
from denoise_cli.runtime.placement import apart_from_caller

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
Progress = Callable[[float], None]
"""A callback that receives the fraction of the work that is done, from 0 to 1. Any thread may call it."""


class Cancelled(BaseException):
    """Unwinds a worker after Ctrl-C. It is not an `Exception`, so ordinary error handlers let it pass."""


def ignore_progress(_done: float) -> None:
    """Do nothing. This is the `Progress` for a caller that wants no reports."""


def part_of(progress: Progress | None, start: float, stop: float) -> Progress:
    """Return the callback for a step that covers the fractions `start` to `stop` of a larger job."""
    if progress is None:
        return ignore_progress
    return lambda done: progress(start + (stop - start) * done)


@dataclass(eq=False)
class _Batch:
    """The state of one call of `parallel_map`."""

    work: Callable[[Any], Any]
    items: list[Any]
    depth: int
    progress: Progress | None
    outcomes: dict[int, Any] = field(default_factory=dict)
    started: int = 0
    running: int = 0
    error: BaseException | None = None

    @property
    def has_work(self) -> bool:
        return self.error is None and self.started < len(self.items)


class _Pool:
    """Threads that share nested batches. A thread that waits for its own batch helps with deeper ones."""

    def __init__(self, size: int) -> None:
        self.size = size
        self.stopped = False
        self._changed = threading.Condition()
        self._batches: list[_Batch] = []
        self._threads: list[threading.Thread] = []

    def run(self, batch: _Batch) -> None:
        with self._changed:
            self._batches.append(batch)
            while len(self._threads) < min(self.size, len(batch.items)) - 1:
                self._threads.append(threading.Thread(target=self._serve, daemon=True))
                self._threads[-1].start()
            workers = [thread.native_id or 0 for thread in self._threads] if batch.depth == 0 else []
        try:
            with apart_from_caller(workers):
                with self._changed:
                    self._changed.notify_all()
                while task := self._next_task(batch):
                    self._run_item(*task)
        finally:
            with self._changed:
                self._batches.remove(batch)
        if self.stopped:
            raise Cancelled
        if batch.error:
            raise batch.error

    def free_threads(self) -> int:
        with self._changed:
            outermost = (batch for batch in self._batches if batch.depth == 0)
            unfinished = sum(len(batch.items) - len(batch.outcomes) for batch in outermost)
        return max(1, self.size - max(unfinished - 1, 0))

    def close(self) -> None:
        with self._changed:
            self.stopped = True
            self._changed.notify_all()
        for thread in self._threads:
            thread.join()

    def _serve(self) -> None:
        _local.pool = self
        try:
            while task := self._next_task(None):
                self._run_item(*task)
        except Cancelled:
            pass

    def _next_task(self, own: _Batch | None) -> tuple[_Batch, int] | None:
        with self._changed:
            while not self.stopped and (own is None or own.has_work or own.running):
                # The oldest batch goes first, because it is cheaper to share cores by file than by tile.
                for batch in self._batches:
                    if batch.has_work and (own is None or batch is own or batch.depth > own.depth):
                        batch.started += 1
                        batch.running += 1
                        return batch, batch.started - 1
                self._changed.wait()
        return None

    def _run_item(self, batch: _Batch, index: int) -> None:
        outer_depth, _local.depth = _local.depth, batch.depth + 1
        try:
            batch.outcomes[index] = batch.work(batch.items[index])
            if batch.progress:
                batch.progress(len(batch.outcomes) / len(batch.items))
        except Exception as error:
            batch.error = batch.error or error
        except BaseException:
            self.stopped = True
            raise
        finally:
            _local.depth = outer_depth
            with self._changed:
                batch.running -= 1
                if self.stopped or not (batch.running or batch.has_work):
                    self._changed.notify_all()


class _Local(threading.local):
    pool: _Pool | None = None
    depth: int = 0


_local = _Local()


@contextmanager
def cores(jobs: int | None = None) -> Iterator[None]:
    """Let `parallel_map` use `jobs` threads (default: all cores). An enclosing `cores` takes precedence.

    When the context exits, even by Ctrl-C, the other threads stop before their next item and are joined.
    """
    check_count("jobs", jobs)
    if _local.pool is not None:
        yield
        return
    hint_at_large_arrays()
    with serial_blas:
        pool = _local.pool = _Pool(jobs or usable_cores())
        try:
            yield
        finally:
            _local.pool = None
            pool.close()


def thread_budget() -> int:
    """Return how many threads `parallel_map` may use here. A result must never depend on this number."""
    return _local.pool.size if _local.pool else usable_cores()


def free_threads() -> int:
    """Return how many threads a `parallel_map` would get now, including the caller's."""
    return usable_cores() if _local.pool is None else _local.pool.free_threads()


def check_cancelled() -> None:
    """Raise `Cancelled` if the run was interrupted. Call it in long work that uses no `parallel_map`."""
    if _local.pool is not None and _local.pool.stopped:
        raise Cancelled


def two_at_a_time(work: Callable[[Item], object], items: Iterable[Item]) -> None:
    """Apply `work` to the items, with at most two in progress at once.

    This suits items that need much memory and call `parallel_map` themselves: each uses the cores that the
    other leaves idle.
    """
    waiting = deque(items)

    def lane(_: int) -> None:
        while True:
            try:
                item = waiting.popleft()
            except IndexError:
                return
            try:
                work(item)
            except BaseException:
                waiting.clear()
                raise

    if len(waiting) == 1:
        work(waiting[0])
    else:
        parallel_map(lane, range(2))


def parallel_map(
    work: Callable[[Item], Outcome], items: Iterable[Item], progress: Progress | None = None
) -> list[Outcome]:
    """Apply `work` to each item on the pool, and return the outcomes in order. Calls may nest.

    The caller's thread takes part. The first error stops further items and is raised here.
    """
    with cores():
        assert _local.pool is not None
        batch = _Batch(work, list(items), _local.depth, progress)
        _local.pool.run(batch)
    return [batch.outcomes[index] for index in range(len(batch.items))]
