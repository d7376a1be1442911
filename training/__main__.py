"""Makes examples from a folder of clean photographs, fits the network to them, and writes its weights."""

import argparse
from pathlib import Path
from typing import Any

import numpy as np

from denoise_cli.noise.estimation import network
from denoise_cli.runtime.limits import usable_cores
from training.examples import make_examples


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training", description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of photographs with no visible noise")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--examples", type=int, default=120_000, help="each takes 0.1 MB of disk")
    parser.add_argument("--steps", type=int, default=42_000)
    parser.add_argument(
        "--work", type=Path, default=Path("build/training"), help="keeps what a stopped run goes on from"
    )
    parser.add_argument("--output", type=Path, default=Path(network.__file__).with_name("weights.npz"))
    arguments = parser.parse_args()
    if not arguments.photos.is_dir():
        parser.error(f"{arguments.photos} is not a folder")
    arguments.work.mkdir(parents=True, exist_ok=True)
    store = arguments.work / f"examples-{arguments.seed}.bin"
    checkpoint = arguments.work / f"fit-{arguments.seed}-{arguments.examples}-{arguments.steps}.pt"
    examples = make_examples(arguments.photos, arguments.seed, arguments.examples, usable_cores(), store)

    import torch  # only now, since its threads do not survive the fork of the example makers

    from training.fit import fit

    # A second thread gains little on layers this small, and would change the order of the sums.
    torch.set_num_threads(1)
    torch.set_flush_denormal(True)
    weights: dict[str, Any] = fit(examples, arguments.steps, arguments.seed, checkpoint).exported()
    np.savez(arguments.output, **weights)


if __name__ == "__main__":
    main()
