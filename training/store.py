"""Making examples on all cores, into a file from which a stopped run goes on."""

import multiprocessing
from collections.abc import Callable
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits


def make_examples(
    example: Callable[[int], np.ndarray], dtype: np.dtype, count: int, processes: int, store: Path
) -> np.ndarray:
    """The same for any number of processes. Those that the file `store` already holds are kept."""
    with store.open("ab") as file, multiprocessing.Pool(processes, threadpool_limits, (1,)) as pool:
        made = file.tell() // dtype.itemsize
        file.truncate(made * dtype.itemsize)
        for each in pool.imap(example, range(made, count), 20):
            file.write(each.tobytes())
    return np.memmap(store, dtype, "r", shape=count)
