"""Makes examples on all cores, and stores them in a file so that an interrupted run can resume."""

import multiprocessing
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits


def make_examples(
    example: Callable[[int], np.ndarray], dtype: np.dtype, count: int, processes: int, store: Path
) -> np.ndarray:
    """Return `count` examples, memory-mapped from the file `store`, making only those that it lacks.

    The result does not depend on the number of processes.
    """
    with store.open("ab") as file, multiprocessing.Pool(processes, threadpool_limits, (1,)) as pool:
        made = file.tell() // dtype.itemsize
        file.truncate(made * dtype.itemsize)
        for each in pool.imap(example, range(made, count), 20):
            file.write(each.tobytes())
    return np.memmap(store, dtype, "r", shape=count)
