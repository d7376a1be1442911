"""Limits numpy's BLAS to one thread."""

import os
import sys
import threading
from functools import cache
from typing import Any

from denoise_cli.runtime.forks import importing, in_child


def start_blas_serial() -> None:
    """Make BLAS start with one thread, unless numpy is already loaded. Call it only in a process that we own.

    This saves the time to start BLAS's threads, and to find the library later in order to limit them.
    """
    if "numpy" not in sys.modules:
        os.environ.update(
            OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1", BLIS_NUM_THREADS="1", OMP_NUM_THREADS="1"
        )
        serial_blas.hold_permanently()


class _SerialBlas:
    """Limits BLAS to one thread while any pool is open.

    Its own threads would compete with ours for the cores, and would change the order of sums.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None

    def hold_permanently(self) -> None:
        """Record that BLAS started with one thread, so that no limit is ever set or restored."""
        self._holders += 1

    def renew_lock(self) -> None:
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit = _blas_controller().limit(limits=1, user_api="blas")
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()


@cache
def _blas_controller() -> Any:
    with importing():
        import numpy  # noqa: F401  (loads the BLAS that the controller must find)
        from threadpoolctl import ThreadpoolController

        return ThreadpoolController()


serial_blas = _SerialBlas()
in_child(serial_blas.renew_lock)
