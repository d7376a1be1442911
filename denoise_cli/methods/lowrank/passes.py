"""Running a recipe's passes of the engine on noise-whitened channels, at one scale."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from denoise_cli.methods.lowrank import shrink
from denoise_cli.methods.lowrank.engine import Estimator, Grouping, Layout, run_pass
from denoise_cli.methods.lowrank.presets import Pass
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.blur import dilated
from denoise_cli.pixels.resample import enlarged
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.forks import cached_property
from denoise_cli.runtime.pool import Progress, parallel_map, part_of

# These constants only bound time and memory, or guard the arithmetic.
_LEAST_LEVEL = 1e-3  # This floor keeps a division by the level finite.
_CACHED_SAMPLES = 1 << 17  # Two arrays of this size fit a core's cache.


@dataclass(frozen=True)
class BinnedNoise:
    """The noise of some of a model's components, in planes that have been binned by `binning`."""

    model: NoiseModel
    binning: int
    # These (C, cells down, cells across) factors multiply sigma, and are 0 where there is no noise.
    levels: np.ndarray
    first: int = 0  # This is the index of the first component in the model.

    @property
    def cell(self) -> int:
        """The side of a cell of `levels`, in these planes' pixels."""
        return LEVEL_CELL // self.binning

    @cached_property
    def noisy_cells(self) -> np.ndarray:
        return np.asarray(self.levels.any(axis=0))

    def of(self, components: slice) -> "BinnedNoise":
        return BinnedNoise(self.model, self.binning, self.levels[components], components.start or 0)

    def covariances(self, patch: int) -> np.ndarray:
        return self.model.patch_covariances(patch, self.binning)[self.first :][: len(self.levels)]


@dataclass(frozen=True)
class ActiveRegion:
    """The cells that are worth filtering, and the output `planes`, whose other cells are already filled."""

    cells: np.ndarray
    planes: np.ndarray
    guide: np.ndarray | None = None
    """A denoised plane to match on, divided by the sigma of the noise that it had."""


def run_passes(
    planes: np.ndarray,
    passes: tuple[Pass, ...],
    noise: BinnedNoise,
    progress: Progress,
    region: ActiveRegion | None = None,
    neighbours: Sequence[np.ndarray] = (),
    pilot: np.ndarray | None = None,
) -> np.ndarray:
    """Return the filtered (C, H, W) planes: a new array, or the planes of the `region` if there is one.

    Groups may also take members from `neighbours`. If a `pilot` (an earlier result) is given, the first pass
    is a Wiener filter like the others.
    """
    layout = Layout(planes.shape[1], planes.shape[2], 1 + len(neighbours))
    deviations = np.sqrt(noise.covariances(1)).astype(np.float32)
    noisy = layout.zeros(len(planes))
    for layer, each in enumerate((planes, *neighbours)):
        np.divide(each, deviations, out=layout.inside(noisy, layer))
    cells = region.cells if region else noise.noisy_cells
    is_idle = None if cells.all() else enlarged(~cells, noise.cell, planes.shape[1:])
    elsewhere = region.planes if region else planes, *neighbours
    guide = layout.with_planes(region.guide[None]) if region and region.guide is not None else None
    cumulative_costs = np.cumsum([0] + [step.grouping.cost for step in passes])
    result, kept = None if pilot is None else layout.with_planes(pilot / deviations), 1.0
    for index, step in enumerate(passes):
        if result is not None and is_idle is not None:
            for layer, each in enumerate(elsewhere):
                np.divide(each, deviations, out=layout.inside(result, layer), where=is_idle)
        if result is not None and step.noise_kept != kept:
            _move_towards(noisy, result, step.noise_kept / kept)
            kept = step.noise_kept
        grouping = step.grouping.fitted(layout)
        result = run_pass(
            # The first channel has most of the signal. Matching on the others would mostly fit their noise.
            (noisy if result is None else result)[:1] if guide is None else guide,
            layout,
            grouping,
            len(planes),
            _estimator_factory(step, grouping, noisy, result, layout, noise),
            part_of(progress, *cumulative_costs[index : index + 2] / cumulative_costs[-1]),
            None if is_idle is None else _overlap_test(cells, layout, grouping.patch, noise.cell),
            # The neighbours are estimated only to be pilots for the next pass.
            1 if index == len(passes) - 1 else layout.layers,
        )
    assert result is not None
    del noisy
    out = region.planes if region else np.empty_like(planes) if is_idle is None else planes.copy()
    is_filtered = True if is_idle is None else ~is_idle
    return np.multiply(layout.inside(result), deviations, out=out, where=is_filtered)


def _move_towards(sheet: np.ndarray, goal: np.ndarray, share_left: float) -> None:
    def move(span: tuple[int, int]) -> None:
        part, target = sheet.ravel()[slice(*span)], goal.ravel()[slice(*span)]
        part -= target
        part *= np.float32(share_left)
        part += target

    parallel_map(move, spans(sheet.size, _CACHED_SAMPLES))


def _cells_at(positions: np.ndarray, layout: Layout, patch: int, cell: int, grid: np.ndarray) -> np.ndarray:
    """Return the flat index in `grid` of the cell at each patch's centre."""
    rows, columns = np.divmod(positions, layout.pitch)
    down = np.minimum((rows % layout.layer_rows + patch // 2) // cell, grid.shape[-2] - 1)
    return down * grid.shape[-1] + np.minimum((columns + patch // 2) // cell, grid.shape[-1] - 1)


def _overlap_test(
    cells: np.ndarray, layout: Layout, patch: int, cell: int
) -> Callable[[np.ndarray], np.ndarray]:
    """Return a function that tells, from their positions, which patches may overlap the `cells`."""
    near = np.ascontiguousarray(dilated(cells, -(-(patch // 2) // cell)))
    return lambda positions: near.take(_cells_at(positions, layout, patch, cell, near))


def _estimator_factory(
    step: Pass,
    grouping: Grouping,
    noisy: np.ndarray,
    pilot: np.ndarray | None,
    layout: Layout,
    noise: BinnedNoise,
) -> Callable[[], Estimator]:
    """Return a function that makes an estimator, so that each thread has its own workspace."""
    members, values, correlated = grouping.members, grouping.patch**2, noise.model.is_correlated
    if correlated:
        squares = noise.covariances(grouping.patch)
        squares = squares / squares[:, :1, :1] + step.white_floor * np.eye(values)
        if pilot is None:
            squares = np.linalg.inv(np.linalg.cholesky(squares))
        noise_matrices = [shrink.in_lanes(each) for each in squares]
    else:
        noise_matrices = [shrink.in_lanes(np.eye(values))] * len(noisy)
    if pilot is None:
        # Pure noise has no squared singular value beyond this edge (Marchenko and Pastur).
        ridge = step.shrink * (members**0.5 + values**0.5) ** 2 / shrink.midpoint(step.sharpenings)
    else:
        ridge = float(step.shrink * members)
    levels = np.ascontiguousarray(noise.levels).reshape(len(noisy), -1)

    def estimate(space: shrink.Workspace, groups: np.ndarray, window: np.ndarray, sums: np.ndarray) -> None:
        # Each group is divided by the level at its reference patch, so that its noise matches the model's.
        cells = _cells_at(groups[:, 0], layout, grouping.patch, noise.cell, noise.levels)
        for channel, scales in enumerate(1 / np.maximum(levels.take(cells, axis=1), _LEAST_LEVEL)):
            one = slice(channel, channel + 1)
            common = groups, scales, window, noise_matrices[channel], correlated, ridge
            if pilot is None:
                shrink.threshold_groups(noisy[one], *common, step.sharpenings, space, sums[one])
            else:
                shrink.wiener_groups(noisy[one], pilot[one], *common, space, sums[one])

    return lambda: partial(
        estimate, shrink.Workspace.sized(members, values, members if pilot is None else values)
    )
