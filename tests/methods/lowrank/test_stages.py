"""Each stage of the engine against plain numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.methods.lowrank import paper, shrink
from denoise_cli.methods.lowrank.engine import Grouping, Layout, run_pass
from denoise_cli.methods.lowrank.match import Matcher
from denoise_cli.runtime.pool import ignore_progress
from denoise_cli.runtime.simd import LANES, aligned_zeros, padded

GROUPINGS = st.builds(Grouping, st.integers(1, 10), st.integers(2, 40), st.integers(1, 6), st.integers(1, 12))
LAYOUTS = st.builds(Layout, st.integers(1, 40), st.integers(1, 40))


@given(LAYOUTS, GROUPINGS, st.sampled_from([1, 2, 1000]), st.integers(0, 99))
def test_a_group_is_its_reference_and_the_nearest_patches_even_with_ties(layout, grouping, shades, seed):
    rng, grouping = np.random.default_rng(seed), grouping.fitted(layout)
    planes = (rng.integers(0, shades, (2, layout.height, layout.width)) / shades).astype("f4")
    patches = sliding_window_view(planes, (grouping.patch,) * 2, axis=(1, 2))
    row, column = (rng.integers(side) for side in patches.shape[1:3])
    group = np.empty((1, grouping.members), np.int32)
    matcher = Matcher(layout.with_planes(planes), planes.shape[1:], grouping.patch, grouping.radius, 0)
    matcher.find(np.array([row * layout.pitch + column], np.int32), group)

    distances = np.sum((patches - patches[:, row, None, column, None]) ** 2, axis=(0, 3, 4))
    down, across = np.indices(distances.shape)
    distances[np.maximum(abs(down - row), abs(across - column)) > grouping.radius] = np.inf
    assert divmod(group[0, 0], layout.pitch) == (row, column) and len(set(group[0])) == grouping.members
    found = np.sort(distances[np.divmod(group[0], layout.pitch)])
    np.testing.assert_allclose(found, np.sort(distances, axis=None)[: grouping.members], atol=1e-3)


@given(LAYOUTS, GROUPINGS, st.integers(2, 3), st.integers(0, 99))
def test_a_group_takes_the_nearest_patches_of_all_layers(flat, grouping, layers, seed):
    layout, rng = Layout(flat.height, flat.width, layers), np.random.default_rng(seed)
    grouping, planes = grouping.fitted(layout), rng.random((layers, flat.height, flat.width), "f4")
    patches = sliding_window_view(planes, (grouping.patch,) * 2, axis=(1, 2))
    layer, row, column = (rng.integers(side) for side in patches.shape[:3])
    guide, group = (
        flat.with_planes(planes).reshape(1, -1, flat.pitch),
        np.empty((1, grouping.members), np.int32),
    )
    matcher = Matcher(guide, planes.shape[1:], grouping.patch, grouping.radius, 0, layers)
    matcher.find(np.array([(layer * layout.layer_rows + row) * layout.pitch + column], np.int32), group)

    distances = np.sum((patches - patches[layer, row, column]) ** 2, axis=(3, 4))
    _, down, across = np.indices(distances.shape)
    distances[np.maximum(abs(down - row), abs(across - column)) > grouping.radius] = np.inf
    found = distances[np.unravel_index(group[0], (layers, layout.layer_rows, layout.pitch))]
    assert len(set(group[0])) == grouping.members
    np.testing.assert_allclose(np.sort(found), np.sort(distances, axis=None)[: grouping.members], atol=1e-3)


@pytest.mark.slow
@given(st.builds(Layout, st.integers(1, 200), st.integers(1, 200)), GROUPINGS)
def test_patches_that_are_left_alone_average_back_to_the_image(layout, grouping):
    grouping = grouping.fitted(layout)
    sheet = layout.with_planes(np.random.default_rng(0).random((2, layout.height, layout.width)))

    def unchanged():
        return paper._estimator(sheet, grouping, lambda patches, _: patches)

    result = run_pass(sheet, layout, grouping, 2, unchanged, ignore_progress)
    np.testing.assert_allclose(layout.inside(result), layout.inside(sheet), atol=1e-4)


class Groups:
    """LANES groups of low-rank patches plus noise, laid side by side in a plane so that none overlap."""

    def __init__(self, patch, members, correlated):
        rng, self.values = np.random.default_rng(patch), patch * patch
        self.layout, self.shape = Layout(LANES * patch, members * patch), (LANES, members, patch, patch)
        self.clean = 2 * rng.normal(size=(LANES, members, 3)) @ rng.normal(size=(LANES, 3, self.values))
        self.noisy = self.clean + rng.normal(size=self.clean.shape)
        self.scales = rng.uniform(0.5, 2, LANES).astype("f4")
        lag = np.abs(np.subtract.outer(range(self.values), range(self.values)))
        self.noise = 0.6**lag if correlated else np.eye(self.values)
        window = aligned_zeros(patch, padded(patch))
        window[:, :patch] = 1
        positions = patch * np.add.outer(np.arange(LANES) * self.layout.pitch, np.arange(members))
        self.common, self.sums = (positions.astype(np.int32), self.scales, window), self.layout.zeros(1)

    def sheet(self, patches):
        plane = patches.reshape(self.shape).swapaxes(1, 2).reshape(1, self.layout.height, -1)
        return self.layout.with_planes(plane)

    def check(self, expected):
        np.testing.assert_allclose(self.sums, self.sheet(expected), atol=0.02)


def centred(patches):
    return patches - patches.mean(axis=1, keepdims=True)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(("patch", "members", "sharpenings"), [(7, 24, 6), (3, 5, 3), (9, 18, 0)])
def test_the_threshold_is_a_function_of_the_singular_values(patch, members, sharpenings, correlated):
    case, ridge = Groups(patch, members, correlated), 70.0
    whitener, space = (
        np.linalg.inv(np.linalg.cholesky(case.noise)),
        shrink.Workspace.sized(members, case.values, members),
    )
    options = shrink.in_lanes(whitener), correlated, ridge, sharpenings
    shrink.threshold_groups(case.sheet(case.noisy), *case.common, *options, space, case.sums)

    def kept(squares):
        share = (ridge if sharpenings % 2 else squares) / (squares + ridge)
        for _ in range(sharpenings):
            share = 1 - share**2
        return share

    left, singular, _ = np.linalg.svd(centred(case.noisy) @ whitener.T * case.scales[:, None, None])
    projector = left * kept(singular**2)[:, None] @ left.swapaxes(1, 2)
    case.check(case.noisy - centred(case.noisy) + projector @ centred(case.noisy))
    assert kept(ridge * shrink.midpoint(sharpenings)) == pytest.approx(0.5)


@pytest.mark.parametrize("correlated", [False, True])
@pytest.mark.parametrize(("patch", "members"), [(6, 48), (5, 7), (1, 3)])
def test_the_wiener_pass_is_the_linear_least_squares_estimate(patch, members, correlated):
    case = Groups(patch, members, correlated)
    space = shrink.Workspace.sized(members, case.values, case.values)
    sheets = case.sheet(case.noisy), case.sheet(case.clean)
    shrink.wiener_groups(
        *sheets, *case.common, shrink.in_lanes(case.noise), correlated, float(members), space, case.sums
    )

    signal = centred(case.clean).swapaxes(1, 2) @ centred(case.clean) / members
    signal += shrink._ROUNDING * np.trace(signal, axis1=1, axis2=2)[:, None, None] * np.eye(case.values)
    gain = np.linalg.solve(signal + case.noise / case.scales[:, None, None] ** 2, signal)
    mean = (case.clean if correlated else case.noisy).mean(axis=1, keepdims=True)
    case.check(mean + centred(case.noisy) @ gain)


def test_the_papers_admm_matches_its_equations_written_with_an_svd():
    rng, sigmas = np.random.default_rng(0), np.array([2.0, 1.0, 1.5])
    noisy = 3 * rng.normal(size=(20, 2)) @ rng.normal(size=(2, 27)) + rng.normal(size=(20, 27))
    weights, low_rank, multiplier, rho = np.repeat(1 / sigmas**2, 9), 0, 0, 3.0
    for _ in range(10):
        fitted = (weights * noisy + rho / 2 * low_rank - multiplier / 2) / (weights + rho / 2)
        left, singular, right = np.linalg.svd(fitted + multiplier / rho, full_matrices=False)
        root = singular**2 - 8 * 2 * np.sqrt(2 * 20) / rho
        low_rank = left * np.where(root < 0, 0, (singular + np.sqrt(np.abs(root))) / 2) @ right
        multiplier, rho = multiplier + rho * (fitted - low_rank), rho * 1.001
    result = paper.solve_groups(noisy.reshape(1, 20, 3, 9).astype("f4"), sigmas[None], 3.0)
    np.testing.assert_allclose(result.reshape(20, 27), low_rank, atol=1e-3)
