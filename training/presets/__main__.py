"""Fits the working presets to simulated shots of a folder of clean photographs, and writes them."""

import argparse
import json
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from denoise_cli.methods.lowrank.presets import STORE
from denoise_cli.runtime.limits import usable_cores
from training.presets.cases import case
from training.presets.fit import Fit

# These are the engine's time budgets, in nanoseconds per pixel as `cost` counts them.
# docs/internals/training.md describes how they are used.
_BUDGETS = {
    "camera": {"fast": 150, "balanced": 500, "best": 4200},
    "correlated": {"fast": 300, "balanced": 1100, "best": 5000},
    "white": {"fast": 200, "balanced": 1000, "best": 6000},
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m training.presets", description=__doc__)
    parser.add_argument("photos", type=Path, help="a folder of photographs with no visible noise")
    parser.add_argument("--noise", choices=list(_BUDGETS), default="camera")
    parser.add_argument(
        "--presets", nargs="+", choices=list(_BUDGETS["white"]), default=list(_BUDGETS["white"])
    )
    parser.add_argument("--rounds", default="gk", help="in order: k turns the knobs, and g swaps groupings")
    parser.add_argument("--cases", type=int, default=96)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--texture", type=float, default=10, help="how many times more lost texture counts")
    parser.add_argument("--store", type=Path, default=STORE, help="the presets to go on from, and to replace")
    arguments = parser.parse_args()
    if not arguments.photos.is_dir():
        parser.error(f"{arguments.photos} is not a folder")
    stored, make_case = (
        json.loads(arguments.store.read_text()),
        partial(case, arguments.photos, arguments.noise, arguments.seed),
    )
    with ProcessPoolExecutor(usable_cores()) as pool:
        fit = Fit(make_case, arguments.cases, arguments.texture, pool)
        for preset in arguments.presets:
            recipe, budget = stored[arguments.noise][preset], _BUDGETS[arguments.noise][preset]
            price = 0.03 / budget  # This is a guess, which a round of swaps replaces.
            for kind in "-" + arguments.rounds:
                if kind == "g":
                    recipe, price = fit.swap_groupings(recipe, budget)
                elif kind == "k":
                    recipe = fit.turn_knobs(recipe, price)
                print(
                    preset,
                    kind,
                    *(f"{name} {it:.4f}" for name, it in fit.scores([recipe])[0]._asdict().items()),
                    flush=True,
                )
                stored[arguments.noise][preset] = recipe
                arguments.store.write_text(as_text(stored))


def as_text(stored: object) -> str:
    """With each pass, and each list of numbers, on one line."""
    lines = json.dumps(stored, indent=1)
    return (
        re.sub(r'\{\s*"grouping"[^}]*\}[^}]*\}|\[[^][{}]*\]', lambda it: json.dumps(json.loads(it[0])), lines)
        + "\n"
    )


if __name__ == "__main__":
    main()
