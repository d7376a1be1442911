"""The detail-preserving variational method (DPVM), solved by relaxation on a 0-255 scale."""

from dataclasses import dataclass
from typing import get_args

import numpy as np

from denoise_cli.arguments import RootSolver
from denoise_cli.methods.impulse.potentials import Penalty
from denoise_cli.methods.impulse.roots import best_value
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.signatures import Doubles2, Flags2, Floats2, Ints2

# A pixel's neighbours are solved again only if it moves by more than this, which is the thesis's tau_A.
_MOVE_TOLERANCE = 255e-4
# Each pixel's equation is solved to this tolerance, which is the thesis's tau_B.
_ROOT_TOLERANCE = 5e-4
_STRIP_ROWS = 64
_SWEEPS_PER_CALL = 8
_MOST_CALLS = 100


@dataclass
class Effort:
    """The numbers of equations and iterations that the root solver has worked through so far."""

    equations: int = 0
    iterations: int = 0


def dpvm(
    data: np.ndarray,
    candidates: np.ndarray,
    beta: float,
    penalty: Penalty,
    solver: RootSolver,
    effort: Effort,
) -> np.ndarray:
    """Minimise `sum |x - data| + beta * sum phi(difference of neighbours)` over the candidates."""
    values = data.astype(np.float64)
    if data.size == 1:
        return data.copy()
    waiting = candidates.copy()
    strips = spans(len(data), _STRIP_ROWS)
    number = get_args(RootSolver).index(solver)

    def relax(rows: tuple[int, int]) -> tuple[int, int]:
        queue = np.empty((_SWEEPS_PER_CALL * (rows[1] - rows[0]) * data.shape[1], 2), np.int32)
        return _relax(values, data, candidates, waiting, *rows, float(beta), penalty, number, queue)

    for _ in range(_MOST_CALLS):
        if not waiting.any():
            break
        # Strips that run together are never adjacent, so the result does not depend on the threads.
        for apart in (strips[::2], strips[1::2]):
            for equations, iterations in parallel_map(relax, [s for s in apart if waiting[slice(*s)].any()]):
                effort.equations += equations
                effort.iterations += iterations
    return values.astype(np.float32)


@kernel
def _relax(
    values: Doubles2,
    data: Floats2,
    candidates: Flags2,
    waiting: Flags2,
    top: int,
    bottom: int,
    beta: float,
    penalty: Penalty,
    solver: int,
    queue: Ints2,
) -> tuple[int, int]:
    """Solve for the strip's `waiting` pixels, and return the numbers of equations and iterations.

    When a pixel moves, its candidate neighbours are queued again. Those that lie outside the strip, or do not
    fit in `queue`, stay `waiting` for a later call.
    """
    height, width = values.shape
    queued = done = equations = iterations = 0
    for y in range(top, bottom):
        for x in range(width):
            queue[queued, 0], queue[queued, 1] = y, x
            queued += waiting[y, x]
    while done < queued:
        y, x = queue[done, 0], queue[done, 1]
        done += 1
        waiting[y, x] = False
        around = (y - 1, x + 0), (y + 1, x + 0), (y + 0, x - 1), (y + 0, x + 1)
        a = b = c = d = 0.0
        count = 0
        for row, column in around:
            if 0 <= row < height and 0 <= column < width:
                value = values[row, column]
                a, b, c, d = (value, a, b, c) if count else (value, value, value, value)
                count += 1
        old = values[y, x]
        new, steps = best_value(
            solver, (a, b, c, d, count), penalty, beta, np.float64(data[y, x]), old, _ROOT_TOLERANCE
        )
        values[y, x] = new
        equations += steps > 0
        iterations += steps
        if abs(new - old) <= _MOVE_TOLERANCE:
            continue
        for row, column in around:
            if (
                0 <= row < height
                and 0 <= column < width
                and candidates[row, column]
                and not waiting[row, column]
            ):
                waiting[row, column] = True
                if top <= row < bottom and queued < len(queue):
                    queue[queued, 0], queue[queued, 1] = row, column
                    queued += 1
    return equations, iterations
