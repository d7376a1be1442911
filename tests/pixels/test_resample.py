import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import zoom
from skimage.measure import block_reduce

from denoise_cli.methods.lowrank.doubling import add_doubled
from denoise_cli.pixels.resample import cell_means, cell_powers, doubled, scaled_by_cell

PLANES = st.tuples(st.integers(1, 40), st.integers(1, 40)).map(np.random.default_rng(0).standard_normal)
PLANES = PLANES.map(np.float32)


@given(PLANES)
def test_doubling_is_linear_interpolation(plane):
    coarse = plane[::2, ::2]
    expected = zoom(coarse, 2, order=1, mode="nearest", grid_mode=True)
    np.testing.assert_allclose(doubled(np.stack([coarse, -coarse])), [expected, -expected], atol=1e-5)
    total = plane.copy()
    add_doubled(total, coarse, -2)
    np.testing.assert_allclose(total, plane - 2 * expected[: len(plane), : plane.shape[1]], atol=1e-5)


@given(PLANES, st.sampled_from([1, 2, 4, 8]))
def test_cells_are_measured_and_scaled_to_the_edges(plane, side):
    whole = np.pad(plane, [(0, -length % side) for length in plane.shape], "edge")
    means = cell_means(plane, side)
    np.testing.assert_allclose(means, block_reduce(whole, side, np.mean), atol=1e-5)
    np.testing.assert_allclose(cell_powers(plane, side), block_reduce(whole**2, side, np.mean), rtol=1e-4)
    expected = (whole * np.kron(means, np.ones((side, side))))[: len(plane), : plane.shape[1]]
    np.testing.assert_allclose(scaled_by_cell(plane, means, side), expected, atol=1e-5)
