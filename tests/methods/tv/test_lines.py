"""The one-dimensional prox, against a general solver and against its optimality conditions."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import lsq_linear

from denoise_cli.methods.tv import lines as module
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.signatures import Doubles2, Floats1
from denoise_cli.runtime.simd import LANES


def by_sweeps(lines, weight, jumps=None):
    solved = np.empty_like(lines)
    jumps = np.zeros_like(lines) if jumps is None else jumps
    module.solve_lines(lines, weight, jumps, solved, module.line_scratch(len(lines)))
    return solved


@kernel
def solve_line(line: Floats1, weight: float, scratch: Doubles2) -> None:
    module._solve_line(line, weight, scratch)


def by_programme(lines, weight):
    solved = lines.T.copy()
    for line in solved:
        solve_line(line, weight, module.line_scratch(len(line)))
    return solved.T


def by_bounded_least_squares(line, weight):
    differences = np.diff(np.eye(len(line)), axis=0)
    return line - differences.T @ lsq_linear(differences.T, line, (-weight, weight), "bvls", 1e-12).x


@pytest.mark.slow
@pytest.mark.parametrize("solve", [by_sweeps, by_programme])
@given(
    lines=arrays("f4", st.tuples(st.integers(2, 24), st.just(LANES)), elements=st.integers(-4, 4)),
    weight=st.floats(0.01, 8),
)
def test_it_is_the_brute_force_minimiser_ties_included(solve, lines, weight):
    expected = np.transpose([by_bounded_least_squares(line, weight) for line in lines.T.astype(float)])
    np.testing.assert_allclose(solve(lines, weight), expected, atol=2e-3)


@pytest.mark.parametrize("weight", [0.01, 0.5, 20.0, 1000.0])
def test_long_lines_are_optimal_from_any_guess(weight):
    rng = np.random.default_rng(0)
    ramp = np.linspace(-1, 1, 3000)
    shapes = ramp, ramp**2, ramp**3, np.sin(20 * ramp), np.sign(ramp), rng.normal(size=3000).cumsum() / 30
    lines = np.stack([*shapes, rng.normal(size=3000), 0 * ramp], axis=1).astype("f4")
    solved = by_sweeps(lines, weight, rng.integers(-1, 2, lines.shape).astype("f4"))
    dual, steps = np.cumsum(solved - lines, axis=0, dtype=float), np.diff(solved, axis=0)
    slack = 2e-3 * max(weight, 1)
    assert np.abs(dual[-1]).max() < slack and np.abs(dual).max() < weight + slack
    assert np.abs(dual[:-1] - weight * np.sign(steps))[np.abs(steps) > 1e-4].max(initial=0) < slack
