from typing import get_args

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.optimize import minimize

from denoise_cli import impulse
from denoise_cli.arguments import Potential, RootSolver
from denoise_cli.methods.impulse.acwmf import acwmf
from denoise_cli.methods.impulse.dpvm import Effort, dpvm
from denoise_cli.methods.impulse.potentials import penalty_for
from tests.methods.impulse.test_roots import PHI
from tests.pictures import shaded_shapes, struck
from tests.scores import psnr


@given(
    arrays("u1", array_shapes(min_dims=2, max_dims=2, max_side=9), fill=st.nothing()),
    st.sampled_from([0, 0.25, 0.5]),
    st.sampled_from([0, 20]),
)
def test_acwmf_follows_its_definition(image, mad_scale, slack):
    flags, medians = acwmf(image.astype("f4"), mad_scale, slack)
    padded = np.pad(image.astype(float), 1, mode="symmetric")
    for (y, x), value in np.ndenumerate(image):
        window = padded[y : y + 3, x : x + 3].ravel()
        mad = np.median(np.abs(window - np.median(window)))
        gaps = [abs(np.median([*window, *[value] * 2 * k]) - value) for k in range(4)]
        assert flags[y, x] == (gaps > mad_scale * mad + slack + np.array([40, 25, 10, 5])).any()
        assert medians[y, x] == np.median(window)


@pytest.mark.parametrize("potential", get_args(Potential))
def test_dpvm_reaches_the_minimum_across_strips(potential):
    data = struck(shaded_shapes()[:70, :3], 0.3).astype("f4")
    free = np.random.default_rng(0).random(data.shape) < 0.3

    def cost(values):
        image = data.astype(float)
        image[free] = values
        smoothness = sum(PHI[potential](np.diff(image, axis=axis), 1.3).sum() for axis in (0, 1))
        return np.abs(image - data).sum() + 2 * smoothness

    result = dpvm(data, free, 2, penalty_for(potential, 1.3), "secant-like", Effort())
    best = minimize(cost, result[free].astype(float), method="L-BFGS-B", options={"maxiter": 30}).fun
    assert cost(result[free]) - best < 1e-3 * (cost(data[free]) - best)
    assert (result[~free] == data[~free]).all()


def test_two_phases_beat_either_alone():
    noisy = struck(shaded_shapes(), 0.5)
    score = {
        preset: psnr(impulse(noisy, preset=preset), shaded_shapes()) for preset in ("paper", "acwmf", "dpvm")
    }
    assert score["paper"] > max(score["acwmf"], score["dpvm"]) + 1
    assert min(score.values()) > psnr(noisy, shaded_shapes()) + 8


@pytest.mark.parametrize("preset", ["paper", "dpvm"])
@pytest.mark.parametrize("potential", get_args(Potential))
def test_every_potential_works_with_its_defaults(preset, potential):
    assert (
        psnr(impulse(struck(shaded_shapes(), 0.2), preset=preset, potential=potential), shaded_shapes()) > 29
    )


def test_solvers_agree_and_the_secant_like_one_takes_fewest_steps():
    reports = {solver: {} for solver in get_args(RootSolver)}
    noisy = struck(shaded_shapes(), 0.3)
    results = [impulse(noisy, preset="paper", root_solver=name, report=r) for name, r in reports.items()]
    assert min(psnr(result, results[0]) for result in results) > 50
    assert min(reports, key=lambda name: reports[name]["root_iterations"]) == "secant-like"
