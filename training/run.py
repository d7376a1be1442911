"""The command that fits a network: it makes examples from clean photographs, fits, and writes the weights."""

import argparse
import importlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from denoise_cli.runtime.limits import usable_cores
from training.store import make_examples


def run(
    package: str,
    example: Callable[[Path, int, int], np.ndarray],
    dtype: np.dtype,
    network: ModuleType,
    count: int,
    steps: int,
) -> None:
    """Parse the command line, train with the module `package.fit`, and save the weights beside `network`."""
    parser = argparse.ArgumentParser(prog=f"python -m {package}", description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of photographs with no visible noise")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument(
        "--examples", type=int, default=count, help=f"each takes {dtype.itemsize / 1e6:.1f} MB of disk"
    )
    parser.add_argument("--steps", type=int, default=steps)
    parser.add_argument(
        "--work", type=Path, default=Path("build", package), help="keeps what a stopped run goes on from"
    )
    parser.add_argument("--output", type=Path, default=Path(network.__path__[0], "weights.npz"))
    arguments = parser.parse_args()
    if not arguments.photos.is_dir():
        parser.error(f"{arguments.photos} is not a folder")
    arguments.work.mkdir(parents=True, exist_ok=True)
    store = arguments.work / f"examples-{arguments.seed}.bin"
    checkpoint = arguments.work / f"fit-{arguments.seed}-{arguments.examples}-{arguments.steps}.pt"
    by_index = partial(example, arguments.photos, arguments.seed)
    examples = make_examples(by_index, dtype, arguments.examples, usable_cores(), store)

    import torch  # This import comes late, because its threads do not survive the fork that makes examples.

    # A second thread gains little on layers this small, and would change the order of the sums.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    torch.manual_seed(arguments.seed)
    layers = importlib.import_module(f"{package}.fit").fit(examples, arguments.steps, checkpoint)
    weights: dict[str, Any] = layers.exported()
    np.savez(arguments.output, **weights)
