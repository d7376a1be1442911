import decimal
from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from denoise_cli.arguments import Potential
from denoise_cli.methods.impulse import potentials, roots
from denoise_cli.runtime.jit import kernel

SOLVERS = roots.SECANT_LIKE, roots.NEWTON, roots.SECANT
PHI = {
    "power": lambda t, a: np.abs(t) ** a,
    "log": lambda t, a: 1 + np.abs(t) / a - np.log(1 + np.abs(t) / a),
    "log-cosh": lambda t, a: np.log(np.cosh(t / a)),
    "sqrt": lambda t, a: np.sqrt(a + t**2),
}
SLOPE = {
    "power": lambda t, a: a * np.sign(t) * np.abs(t) ** (a - 1),
    "log": lambda t, a: np.sign(t) * (1 / a - 1 / (a + np.abs(t))),
    "log-cosh": lambda t, a: np.tanh(t / a) / a,
    "sqrt": lambda t, a: t / np.sqrt(a + t**2),
}
levels = st.sampled_from([0.0, 100.0, 100.0001, 101.0, 255.0]) | st.floats(0, 255)


@kernel
def derivatives(t: float, penalty: potentials.Penalty) -> tuple[float, float]:
    return potentials.derivatives(t, penalty)


@kernel
def best_value(
    solver: int,
    neighbors: tuple[float, float, float, float, int],
    penalty: potentials.Penalty,
    beta: float,
    datum: float,
    start: float,
) -> tuple[float, int]:
    return roots.best_value(solver, neighbors, penalty, beta, datum, start, 1e-6)


@pytest.mark.parametrize("potential", get_args(Potential))
@pytest.mark.parametrize("t", [-200, -3.7, 0.05, 1, 64])
def test_derivatives_are_those_of_the_potential(potential, t):
    first, second = derivatives(float(t), potentials.penalty_for(potential, 1.3))
    step = np.array([-1e-5, 1e-5])
    assert first == pytest.approx(np.diff(PHI[potential](t + step, 1.3))[0] / 2e-5, rel=1e-6)
    assert second == pytest.approx(np.diff(SLOPE[potential](t + step, 1.3))[0] / 2e-5, rel=1e-5, abs=1e-9)


@given(st.floats(-40, 12), st.floats(1.001, 2))
def test_tabulated_power_is_accurate(magnitude, alpha):
    first, _ = derivatives(10**magnitude, potentials.penalty_for("power", alpha))
    assert first == pytest.approx(SLOPE["power"](10**magnitude, alpha), rel=1e-12, abs=0)


@pytest.mark.slow
@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("potential", get_args(Potential))
@given(st.lists(levels, min_size=1, max_size=4), levels, levels, st.floats(1.01, 2), st.floats(0.1, 5))
def test_agrees_with_a_bracketing_finder_with_ties_and_on_borders(
    solver, potential, values, datum, start, alpha, beta
):
    def force(x):
        return beta * SLOPE[potential](x - np.array(values), alpha).sum()

    expected = datum
    if abs(force(datum)) > 1:
        expected = brentq(lambda x: force(x) - np.sign(force(datum)), -1, 256, xtol=1e-10, maxiter=500)

    def cost(x):
        return abs(x - datum) + beta * PHI[potential](x - np.array(values), alpha).sum()

    neighbors = (*(values * 4)[:4], len(values))
    found, steps = best_value(solver, neighbors, potentials.penalty_for(potential, alpha), beta, datum, start)
    # A bounded slope can leave a whole interval of minimisers.
    assert abs(found - expected) < 1e-5 or (potential == "log-cosh" and cost(found) < cost(expected) + 1e-10)
    assert steps < 100


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "order"), [*zip(SOLVERS, [1 + 3**0.5, 2, (1 + 5**0.5) / 2], strict=True)])
def test_order_of_convergence(solver, order):
    """Doubles run out after three steps, so the kernel's own step is run on 700 digits."""
    with decimal.localcontext(prec=700):
        exponent, root = decimal.Decimal("0.3"), decimal.Decimal(17)

        def point(x):
            terms = [((abs(x - d) ** exponent).copy_sign(x - d), x - d) for d in (0, 10, 30, 70)]
            return x, sum(term for term, _ in terms), sum(exponent * term / gap for term, gap in terms)

        target = point(root)[1]
        x, previous, digits = root + 1, None, [0.0]
        while digits[-1] < 200:
            _, total, slope = point(x)
            current = x, total - target, slope
            x, previous = roots.next_iterate(solver, current, previous or current), current
            digits.append(-float(abs(x - root).log10()))
    gains = np.diff(digits)
    assert gains[-1] / gains[-2] == pytest.approx(order, abs=0.03)
