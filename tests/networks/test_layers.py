"""The layers that both networks run on, against SciPy and NumPy, and their weights."""

from importlib.resources import files

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import correlate

from denoise_cli.networks.layers import KernelLayers


def convolved(source, weights, stride):
    """With repeated edges. SciPy centres an even window on the later of its two middle samples."""
    outputs = [
        sum(correlate(source[..., at], each[..., at], mode="nearest") for at in range(source.shape[2]))
        for each in np.moveaxis(weights, 3, 0)
    ]
    return np.dstack(outputs)[stride - 1 :: stride, stride - 1 :: stride]


@given(
    st.sampled_from([1, 2, 3, 4, 6]), st.integers(1, 5), st.integers(1, 35), st.integers(1, 9), st.booleans()
)
def test_a_convolution_is_scipy_s(size, inputs, outputs, half_width, rectify):
    rng = np.random.default_rng(outputs)
    source, weights, bias = (
        rng.standard_normal(shape, "f4")
        for shape in ((6, 2 * half_width, inputs), (size, size, inputs, outputs), outputs)
    )
    result = KernelLayers({"a": weights, "a.bias": bias}).convolve("a", source, outputs, size, rectify)
    expected = convolved(source.clip(0) if rectify else source, weights, 2 - size % 2) + bias
    np.testing.assert_allclose(result, expected, atol=1e-4)


@given(st.integers(1, 4), st.integers(1, 5), st.sampled_from([16, 32, 48]))
def test_signs_and_doubling_are_numpy_s(rows, columns, width):
    rng, layers = np.random.default_rng(rows), KernelLayers({})
    coarse, fine = (rng.standard_normal((k * rows, k * columns, width), "f4") for k in (1, 2))
    doubled = np.kron(coarse, np.ones((2, 2, 1), "f4"))
    assert np.array_equal(layers.both_signs(coarse), np.dstack([coarse, -coarse]).clip(0))
    assert np.array_equal(layers.doubled(coarse), doubled)
    assert np.array_equal(layers.doubled(coarse, onto=fine.copy()), fine + doubled)


@pytest.mark.parametrize("package", ["noise.estimation.network", "methods.lowrank.blend"])
def test_the_weights_are_small_and_no_pickle(package):
    path = files(f"denoise_cli.{package}") / "weights.npz"
    with np.load(path, allow_pickle=False) as stored:
        assert all(each.dtype == np.float16 for each in stored.values())
    assert len(path.read_bytes()) < 1_000_000
