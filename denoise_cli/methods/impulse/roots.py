"""One pixel's equation, `H(x) = sum(phi'(x - neighbor)) - target = 0`, and its three solvers."""

from denoise_cli.methods.impulse.potentials import Penalty, derivatives
from denoise_cli.runtime.jit import inlined

SECANT_LIKE, NEWTON, SECANT = range(3)
_MOST_STEPS = 100

Neighbors = tuple[float, float, float, float, int]
"""Four neighbouring values, and how many of them are real. A pixel on the border has fewer than four."""
Point = tuple[float, float, float]
"""x, H(x) and H'(x)."""


@inlined
def pull(x: float, neighbors: Neighbors, penalty: Penalty) -> tuple[float, float]:
    """Return the sum of phi'(x - neighbor), and its derivative."""
    values = neighbors[:4]
    total, slope = 0.0, 0.0
    for index in range(neighbors[4]):
        first, second = derivatives(x - values[index], penalty)
        total += first
        slope += second
    return total, slope


@inlined
def next_iterate(solver: int, point: Point, previous: Point) -> float:
    """Return the next iterate, without safeguards. With no distinct previous point, this is a Newton step."""
    x, h, slope = point
    old_x, old_h, old_slope = previous
    if solver == NEWTON or h == old_h:
        return x - h / max(slope, 1e-100)
    inverse = 1 / (h - old_h)
    a = (x - old_x) * inverse
    if solver == SECANT or min(slope, old_slope) < 1e-100:
        return x - a * h
    b = (h * (a - 1 / old_slope) + old_h * (a - 1 / slope)) * inverse * inverse
    return x - a * h + b * h * old_h


@inlined
def find_root(
    solver: int,
    neighbors: Neighbors,
    penalty: Penalty,
    target: float,
    bracket: tuple[float, float],
    start: float,
    tolerance: float,
) -> tuple[float, int]:
    """Return the root of the increasing function H inside `bracket`, and the number of evaluations of H.

    Bisection replaces any step that leaves the bracket, or is more than half as long as the step before last.
    """
    low, high = bracket
    x = min(max(start, low), high)
    previous = (0.0, 0.0, 0.0)
    last_step = older_step = 2 * (high - low)
    for count in range(1, _MOST_STEPS + 1):
        total, slope = pull(x, neighbors, penalty)
        point = (x, total - target, slope)
        if total == target:
            return x, count
        if total > target:
            high = x
        else:
            low = x
        if high - low <= tolerance:
            break
        proposal = next_iterate(solver, point, point if count == 1 else previous)
        step = abs(proposal - x)
        if step <= tolerance / 2:
            # H' is infinite at a neighbour's value, so a short step near one does not prove convergence.
            # In that case, step across the root to tighten the bracket.
            if low <= proposal <= high and _distance_to_neighbors(x, neighbors) > 100 * step + tolerance:
                return proposal, count
            proposal, step = x + (-0.9 if total > target else 0.9) * tolerance, 0.9 * tolerance
        if not (low < proposal < high and 2 * step <= older_step):
            proposal = (low + high) / 2
        older_step, last_step = last_step, abs(proposal - x)
        previous, x = point, proposal
    return (low + high) / 2, count


@inlined
def _distance_to_neighbors(x: float, neighbors: Neighbors) -> float:
    return min(abs(x - neighbors[0]), abs(x - neighbors[1]), abs(x - neighbors[2]), abs(x - neighbors[3]))


@inlined
def best_value(
    solver: int,
    neighbors: Neighbors,
    penalty: Penalty,
    beta: float,
    datum: float,
    start: float,
    tolerance: float,
) -> tuple[float, int]:
    """Return the minimiser of `|x - datum| + beta * sum(phi(x - neighbor))`, and the evaluations of H used.

    Unused entries of `neighbors` must repeat the value of a real neighbour.
    """
    force = beta * pull(datum, neighbors, penalty)[0]
    if abs(force) <= 1:
        return datum, 0
    a, b, c, d, _ = neighbors
    target = (1 if force > 0 else -1) / beta
    bracket = (min(a, b, c, d), datum) if force > 0 else (datum, max(a, b, c, d))
    if start == datum:
        start = (a + b + c + d - min(a, b, c, d) - max(a, b, c, d)) / 2
    return find_root(solver, neighbors, penalty, target, bracket, start, tolerance)
