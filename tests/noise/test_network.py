"""The noise network's own layer, on signals whose response is known, and its tiles."""

import numpy as np
import pytest

from denoise_cli.noise.estimation.network import inference
from denoise_cli.noise.estimation.network.architecture import CENTRE, FLOOR
from denoise_cli.noise.estimation.network.layers import KernelEnergyLayers
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.pool import cores
from tests.pictures import gaussian, portrait

LAYERS = pytest.mark.parametrize(("size", "inputs"), [(6, 1), (4, 2)])


def filters(size, inputs):
    weights = np.random.default_rng(0).standard_normal((size, size, inputs, 16), "f4")
    return weights - weights.mean(axis=(0, 1))


def amplitudes(weights, planes, gain=1):
    """The layer's output as a linear amplitude, for each cell and filter."""
    gains = np.broadcast_to(gain, (len(planes) // 4, planes.shape[1] // 4, 1)).astype("f4")
    layers = KernelEnergyLayers({"a.filters": weights})
    return np.exp(layers.energies("a.filters", planes.astype("f4"), gains, 16, len(weights)) + CENTRE)


@LAYERS
def test_white_noise_has_its_sigma_times_the_filter_s_norm(size, inputs):
    weights, noise = filters(size, inputs), np.random.default_rng(1).normal(0, 3, (256, 256, inputs))
    measured = np.sqrt(np.mean(amplitudes(weights, noise)[1:-1, 1:-1] ** 2, axis=(0, 1)))
    np.testing.assert_allclose(measured, 3 * np.linalg.norm(weights.reshape(-1, 16), axis=0), rtol=0.03)


@LAYERS
def test_a_ramp_has_its_slope_times_the_filter_s_first_moment(size, inputs):
    weights, slopes = filters(size, inputs), np.array([[50, -20], [-30, 70]])[:, :inputs]
    ramps = np.einsum("ayx,ai->yxi", np.indices((24, 32)), slopes)
    moments = np.abs(np.einsum("yxi,yxif->f", ramps[:size, :size], weights))
    inner = amplitudes(weights, ramps)[1:-1, 1:-1]
    np.testing.assert_allclose(inner, np.broadcast_to(moments, inner.shape), rtol=1e-3)


@LAYERS
def test_a_point_reaches_only_the_cells_around_it_whatever_the_brightness(size, inputs):
    weights, flat = filters(size, inputs), np.full((24, 32, inputs), 0.5)
    point = flat.copy()
    point[8:10, 20:22] += 10
    np.testing.assert_allclose(amplitudes(weights, flat), FLOOR / 2, rtol=0.01)
    lit = amplitudes(weights, point).max(axis=2) > FLOOR
    assert np.argwhere(lit).tolist() == [[1, 4], [1, 5], [2, 4], [2, 5]]


@LAYERS
def test_a_cell_s_gain_multiplies_its_power(size, inputs):
    rng = np.random.default_rng(2)
    weights, noise = filters(size, inputs), rng.normal(0, 3, (16, 24, inputs))
    gains = rng.uniform(1, 50, (4, 6, 1))
    expected = np.sqrt(gains) * amplitudes(weights, noise)
    np.testing.assert_allclose(amplitudes(weights, noise, gains), expected, rtol=1e-3)


def test_blocks_and_threads_do_not_change_the_reading(monkeypatch):
    canvas, readings = Canvas(gaussian(np.tile(portrait(150), (4, 3, 1)), 10)), []
    for jobs in (1, 3):
        with cores(jobs):
            readings.append(inference.run_network(canvas).sigmas)
    monkeypatch.setattr(inference, "_BLOCK_SIDE", 1)
    assert np.array_equal(*readings)
    np.testing.assert_allclose(inference.run_network(canvas).sigmas, readings[0], rtol=0.1)
