import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize
from skimage.restoration import denoise_tv_chambolle

from denoise_cli import admm_tv, fpo_atv, fpo_itv
from denoise_cli.methods.tv import fixed_point_kernels as kernels
from denoise_cli.methods.tv.fixed_point import gradient_norm_squared
from denoise_cli.noise.synthesis import add_camera_noise
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.signatures import Doubles1, Floats1, Floats3, Floats4
from denoise_cli.runtime.simd import WIDE, aligned_zeros, padded
from tests.pictures import gaussian, grey, portrait
from tests.scores import psnr, rms

LEVEL = 1 / 255
SIDES = st.integers(1, 20)


def gradient(image):
    """(2, ...): down and across, zero past the last row and column."""
    return np.stack([np.diff(image, axis=0, append=image[-1:]), np.diff(image, axis=1, append=image[:, -1:])])


def objective(result, noisy, weight, axes, smoothing=0.0):
    lengths = np.sqrt(np.sum(gradient(result) ** 2, axis=axes) + smoothing**2)
    return 0.5 * np.sum((result - noisy) ** 2) + weight * lengths.sum()


@kernel
def update_result(state: Floats4, first: int, weights: Floats1, result: Floats3, moved: Doubles1) -> None:
    kernels.update_result(state, first, weights, result, moved)


@pytest.mark.slow
@given(SIDES, SIDES, st.integers(0, 99))
def test_the_kernels_divergence_is_minus_the_adjoint_of_the_gradient(height, width, seed):
    rng = np.random.default_rng(seed)
    image = rng.normal(size=(height, width))
    dual = rng.normal(size=(2, height, width)) * (gradient(image) != 0)
    pitch = padded(width + 1, WIDE)
    state, divergence = aligned_zeros(height + 2, 1, kernels.FIELDS, pitch), aligned_zeros(height, 1, pitch)
    state[1:-1, 0, kernels.P_DOWN, :width], state[1:-1, 0, kernels.P_ACROSS, :width] = dual
    update_result(state, 1, np.ones(1, "f4"), divergence, np.zeros(height))
    assert np.sum(gradient(image) * dual) == pytest.approx(
        -np.sum(image * divergence[:, 0, :width]), abs=1e-3
    )


@given(st.integers(1, 7), st.integers(1, 7))
def test_the_operator_norm_is_exact_for_any_height_and_width(height, width):
    matrix = [gradient(unit.reshape(height, width)).ravel() for unit in np.eye(height * width)]
    assert gradient_norm_squared(height, width) == pytest.approx(np.linalg.norm(matrix, 2) ** 2, abs=1e-9)


@pytest.mark.parametrize("shape", [(4, 5, 2), (1, 7, 3), (6, 1, 2)])
@pytest.mark.parametrize(
    ("method", "options", "axes"),
    [
        (fpo_itv, {}, (0,)),
        (fpo_itv, {"solver": "picard"}, (0,)),
        (fpo_itv, {"coupled": True}, (0, 3)),
        (fpo_atv, {}, ()),
        (fpo_atv, {"solver": "picard"}, ()),
        (fpo_atv, {"coupled": True}, (3,)),
        (admm_tv, {}, ()),
        (admm_tv, {"penalty": 5}, ()),
    ],
)
def test_each_prox_is_the_brute_force_minimiser(method, options, axes, shape):
    noisy = np.random.default_rng(1).random(shape)
    guess = noisy.ravel()
    for smoothing in (1e-2, 1e-3, 1e-4):
        guess = minimize(lambda u, s=smoothing: objective(u.reshape(shape), noisy, 0.1, axes, s), guess).x
    result = method(noisy, weight=0.1, tol=0.001, color_space="rgb", **options)
    np.testing.assert_allclose(result.ravel(), guess, atol=2e-3)
    assert objective(result, noisy, 0.1, axes) <= objective(guess.reshape(shape), noisy, 0.1, axes) + 1e-5


@pytest.mark.parametrize(("method", "axes"), [(fpo_itv, (0,)), (fpo_atv, ()), (admm_tv, ())])
def test_the_optimality_conditions_hold_and_the_gap_is_honest(method, axes):
    noisy = gaussian(grey(300)[:, :90] / 255, 0.05).astype(float)
    tight, loose = {}, {}
    best = method(noisy, weight=0.06, tol=0.001, report=tight)
    # A subgradient of a norm, paired with its point, gives the norm; and it sums to zero.
    variation = objective(best, best, 0.06, axes)
    assert np.sum((noisy - best) * best) == pytest.approx(variation, rel=2e-4)
    assert best.mean() == pytest.approx(noisy.mean(), abs=1e-6)

    rough = method(noisy, weight=0.06, max_iter=3, report=loose)
    excess = objective(rough, noisy, 0.06, axes) - objective(best, noisy, 0.06, axes)
    assert 0 < excess <= loose["gap"] <= 10 * excess and tight["gap"] < loose["gap"] / 100
    assert (tight["converged"], loose["converged"], loose["steps"]) == (True, False, 3)
    assert "not converged" in loose["warnings"][0] and "warnings" not in tight


@pytest.mark.parametrize(("sigma", "weight"), [(0, 0.05), (0.02, 0.02), (0.1, 0.1), (0.2, 0.3)])
def test_the_default_stop_is_within_a_tenth_of_a_level(sigma, weight):
    noisy = gaussian(grey(280)[:, :150] / 255, sigma)
    exact = admm_tv(noisy, weight=weight, tol=0.01)
    assert rms(fpo_atv(noisy, weight=weight, tol=0.002), exact) < 0.01 * LEVEL
    assert rms(fpo_atv(noisy, weight=weight), exact) < 0.1 * LEVEL
    assert rms(admm_tv(noisy, weight=weight), exact) < 0.1 * LEVEL
    assert rms(fpo_itv(noisy, weight=weight), fpo_itv(noisy, weight=weight, tol=0.002)) < 0.1 * LEVEL


def test_isotropic_agrees_with_scikit_image():
    noisy = gaussian(grey(64) / 255, 0.08)
    peer = denoise_tv_chambolle(noisy.astype(float), 0.05, eps=0, max_num_iter=4000)
    assert rms(fpo_itv(noisy, weight=0.05, tol=0.005), peer) < 0.02 * LEVEL


def test_the_weight_is_on_the_unit_scale_of_the_type():
    image = grey(40)
    on_floats = fpo_itv(image / 255, weight=0.1)
    assert rms(fpo_itv(image.astype("u2") * 257, weight=0.1) / 65535, on_floats) < 0.1 * LEVEL


@pytest.mark.parametrize("method", [fpo_itv, fpo_atv, admm_tv])
def test_extreme_weights_give_the_image_or_its_mean(method):
    image = gaussian(grey(12) / 255, 0.1)
    assert np.array_equal(method(image, weight=1e-30), image)
    assert rms(method(image, weight=1e30), image.mean()) < 0.5 * LEVEL


@pytest.mark.parametrize("method", [fpo_itv, fpo_atv])
@pytest.mark.parametrize("sigma", [10, 25, 50])
@pytest.mark.parametrize("clean", [grey(192), portrait()], ids=["grey", "colour"])
def test_the_chosen_weight_is_near_the_best(method, sigma, clean):
    noisy = gaussian(clean, sigma)
    best = max(
        psnr(method(noisy, weight=weight, tol=0.5), clean) for weight in sigma * np.geomspace(0.3, 2, 9)
    )
    assert psnr(method(noisy), clean) > best - 0.3


def test_the_chosen_weight_sees_camera_noise():
    noisy = add_camera_noise(portrait(), np.random.default_rng(0), 300, jpeg_quality=95)
    assert psnr(fpo_itv(noisy), portrait()) > psnr(noisy, portrait()) + 2.5
