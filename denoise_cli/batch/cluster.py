"""Running jobs on an existing Dask cluster whose workers see the same files."""

import logging
import pickle
from collections import deque
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import replace
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any

from denoise_cli import __version__
from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job, Outcome
from denoise_cli.batch.local import Watcher, Work
from denoise_cli.files.errors import FileError, cause_of
from denoise_cli.runtime.limits import usable_cores
from denoise_cli.runtime.pool import cores, ignore_progress

_CONNECT_SECONDS = 3
_POLL_SECONDS = 1
_TASKS_PER_THREAD = 2  # Each worker thread has one task running, and one ready to follow it.
_KILLED = "every worker that tried it died; it may need more memory than they have"


def run_on_cluster(
    jobs: list[Job], work: Work, watcher: Watcher, threads: int | None, max_pixels: int, address: str
) -> None:
    """Run one task per file, and keep a few tasks submitted for each worker thread.

    Dask reruns a dead worker's tasks, and after several deaths it fails them all. Only one of them may be at
    fault, so each gets a last attempt while nothing else is running.
    """
    client, on_worker = _connect(address), _remote_call()
    waiting, suspects, running, finished = deque(jobs), deque[Job](), dict[Any, Job](), SimpleQueue[Any]()
    ran_with_others = set[Job]()

    def submit(queue: deque[Job]) -> None:
        task = pickle.dumps(partial(_run, work, queue[0], threads, max_pixels))
        future = client.submit(on_worker, __version__, task, pure=False)
        running[future] = queue.popleft()
        ran_with_others.update(running.values() if len(running) > 1 else ())
        future.add_done_callback(finished.put)

    def top_up() -> int:
        slots = sum(client.nthreads().values())
        while waiting and len(running) < _TASKS_PER_THREAD * max(slots, 1):
            submit(waiting)
        if suspects and not running:
            submit(suspects)
        return slots

    try:
        had_workers = True
        while waiting or running or suspects:
            try:
                has_workers = top_up() > 0
            except Exception as error:  # Dask reports a lost scheduler by errors of several types.
                cause = f"lost the scheduler at {address} ({cause_of(error)})"
                for job in [*running.values(), *waiting, *suspects]:
                    watcher.finish(Outcome(job, "error", error=cause))
                return
            if had_workers and not has_workers:
                watcher.note(f"the scheduler at {address} has no workers; waiting for some")
            had_workers = has_workers
            with suppress(Empty):
                future = finished.get(timeout=_POLL_SECONDS)
                job = running.pop(future)
                outcome = _outcome(future, job)
                if outcome is None and job in ran_with_others:
                    suspects.append(job)
                else:
                    watcher.finish(outcome or Outcome(job, "error", error=_KILLED))
                ran_with_others.discard(job)
                future.release()
    finally:
        with suppress(Exception):
            client.close(timeout=_CONNECT_SECONDS)


def _remote_call() -> Callable[[str, bytes], bytes]:
    """Return the function that the workers run.

    It is a local function, so it is pickled as code and not by name. Its version check therefore runs
    whichever version of this package a worker has.
    """

    def denoise(version: str, task: bytes) -> bytes:
        import denoise_cli

        if denoise_cli.__version__ != version:
            raise ImportError(f"a worker has {denoise_cli.__version__}")
        return pickle.dumps(pickle.loads(task)())

    return denoise


def _run(work: Work, job: Job, threads: int | None, max_pixels: int) -> Outcome:
    from distributed import get_worker

    with cores(threads or max(1, usable_cores() // get_worker().state.nthreads)):
        return work(job, max_pixels, ignore_progress)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise FileError("--scheduler needs Dask: install denoise-cli with its `cluster` extra") from None
    # Dask would log, with tracebacks, what is reported here in one line.
    for name in ("distributed", "distributed.client", "tornado", "asyncio"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)
    except ValueError:
        raise ArgumentError(f"--scheduler must look like tcp://HOST:8786, not {address!r}") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except Exception as error:
        raise FileError(f"no Dask scheduler answers at {address} ({cause_of(error)})") from error


def _outcome(future: Any, job: Job) -> Outcome | None:
    """Return the outcome of a finished task, or None if the workers that ran it died."""
    from distributed import KilledWorker

    try:
        return replace(pickle.loads(future.result()), job=job)
    except KilledWorker:
        return None
    except CancelledError:
        cause = "the scheduler dropped it, or was lost"
    except ImportError as error:
        cause = f"the cluster needs denoise-cli {__version__} on every worker ({cause_of(error)})"
    except Exception as error:
        cause = f"failed on the cluster ({cause_of(error)})"
    return Outcome(job, "error", error=cause)
