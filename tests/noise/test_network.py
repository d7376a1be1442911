"""The noise network's own layer, against SciPy, and its tiles."""

import numpy as np
import pytest

from denoise_cli.noise.estimation.network import inference
from denoise_cli.noise.estimation.network.architecture import CENTRE, FLOOR
from denoise_cli.noise.estimation.network.layers import KernelEnergyLayers
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.pool import cores
from tests.networks.test_layers import convolved
from tests.pictures import gaussian, portrait


@pytest.mark.parametrize(("size", "inputs"), [(6, 1), (4, 2)])
def test_energies_are_the_logarithms_of_mean_squares(size, inputs):
    rng = np.random.default_rng(0)
    planes, weights = (
        rng.standard_normal((16, 24, inputs), "f4"),
        rng.standard_normal((size, size, inputs, 16), "f4"),
    )
    squares = convolved(planes, weights - weights.mean(axis=(0, 1)), 2).reshape(4, 2, 6, 2, 16) ** 2
    gains = rng.uniform(1, 50, (4, 6, 1)).astype("f4")
    expected = np.log(gains * squares.mean(axis=(1, 3)) + FLOOR**2 / 4) / 2 - CENTRE
    result = KernelEnergyLayers({"a.filters": weights}).energies("a.filters", planes, gains, 16, size)
    np.testing.assert_allclose(result, expected, atol=1e-3)


def test_blocks_and_threads_do_not_change_the_reading(monkeypatch):
    canvas, readings = Canvas(gaussian(np.tile(portrait(150), (4, 3, 1)), 10)), []
    for jobs in (1, 3):
        with cores(jobs):
            readings.append(inference.read_noise(canvas).sigmas)
    monkeypatch.setattr(inference, "_BLOCK_SIDE", 1)
    assert np.array_equal(*readings)
    np.testing.assert_allclose(inference.read_noise(canvas).sigmas, readings[0], rtol=0.1)
