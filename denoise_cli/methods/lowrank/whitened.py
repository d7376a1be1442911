"""The working presets' solver: passes of the engine on noise-whitened channels, at one or more scales."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from denoise_cli.methods.lowrank import shrink
from denoise_cli.methods.lowrank.engine import Estimator, Grouping, Layout, run_pass
from denoise_cli.methods.lowrank.guard import guarded
from denoise_cli.methods.lowrank.merge import Lenders, Neighbour, Split, split
from denoise_cli.methods.lowrank.presets import Pass, Recipe, Scale
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.blur import blurred, dilated
from denoise_cli.pixels.color import mix
from denoise_cli.pixels.resample import cell_means, doubled, enlarged, halved
from denoise_cli.runtime.forks import cached_property
from denoise_cli.runtime.pool import Progress, parallel_map, part_of

_LEAST_SIDE = 24  # of a halved image that is still worth a pass
# Of a pixel's variance. Sharpening and compression leave fine noise at edges that calm blocks lack.
_WHITE_FLOOR = 0.15
_LEAST_LEVEL = 1e-3
_STRONG_DETAIL = 2.0  # times the power of its noise
_LEFT_OVER, _OWN_WINDOW = 0.1, 0.8  # a share of the noise's deviation, and a blur in cells


@dataclass(frozen=True)
class _Noise:
    """The noise of planes that have been binned by `binning`, and scaled to a variance of 1 a pixel."""

    model: NoiseModel
    binning: int
    levels: np.ndarray  # (C, cells down, cells across): factors on the deviation, 0 where there is none
    lumas: int  # how many of the first components are luma

    def covariances(self, patch: int) -> np.ndarray:
        covariances = self.model.patch_covariances(patch, self.binning)
        return covariances / covariances[:, :1, :1] + _WHITE_FLOOR * np.eye(patch * patch)

    def scales(self, groups: np.ndarray, layout: Layout, patch: int) -> np.ndarray:
        """(C, groups): what brings each group's noise to the model's, by the level at its reference."""
        down, across = self._cells(groups[:, 0], layout, patch)
        return np.ascontiguousarray(1 / np.maximum(self.levels[:, down, across], _LEAST_LEVEL))

    def touches(self, layout: Layout, patch: int) -> Callable[[np.ndarray], np.ndarray] | None:
        """Tells which patches, by position, may cover some noise; None if all do."""
        if self.noisy_cells.all():
            return None
        near = dilated(self.noisy_cells, -(-(patch // 2 + 1) * self.binning // LEVEL_CELL))
        return lambda positions: near[self._cells(positions, layout, patch)]

    def keep_clean_pixels(self, result: np.ndarray, noisy: np.ndarray) -> None:
        if not self.noisy_cells.all():
            down, across = (np.arange(side) * self.binning // LEVEL_CELL for side in result.shape[1:])
            np.copyto(result, noisy, where=~self.noisy_cells[down][:, across])

    @cached_property
    def noisy_cells(self) -> np.ndarray:
        return np.asarray(self.levels.any(axis=0))

    def _cells(self, positions: np.ndarray, layout: Layout, patch: int) -> tuple[np.ndarray, ...]:
        rows, columns = np.divmod(positions, layout.pitch)
        places = zip((rows % layout.layer_rows, columns), self.levels.shape[1:], strict=True)
        return tuple(np.minimum((at + patch // 2) * self.binning // LEVEL_CELL, n - 1) for at, n in places)


def _run(
    step: Pass,
    noisy: np.ndarray,
    pilot: np.ndarray | None,
    layout: Layout,
    layers: int,
    noise: _Noise,
    progress: Progress,
) -> np.ndarray:
    grouping = step.grouping.fitted(layout)
    members, values, correlated = grouping.members, grouping.patch**2, noise.model.is_correlated
    if correlated:
        squares = noise.covariances(grouping.patch)[: len(noisy)]
        if pilot is None:
            squares = np.linalg.inv(np.linalg.cholesky(squares))
        shapes = [shrink.in_lanes(each) for each in squares]
    else:
        shapes = [shrink.in_lanes(np.eye(values))] * len(noisy)
    if pilot is None:
        # Pure noise has no squared singular value beyond this edge (Marchenko and Pastur).
        ridge = step.shrink * (members**0.5 + values**0.5) ** 2 / shrink.midpoint(step.sharpenings)
    else:
        ridge = float(step.shrink * members)

    def estimate(space: shrink.Workspace, groups: np.ndarray, window: np.ndarray, sums: np.ndarray) -> None:
        for channel, scales in enumerate(noise.scales(groups, layout, grouping.patch)[: len(noisy)]):
            one = slice(channel, channel + 1)
            common = groups, scales, window, shapes[channel], correlated, ridge
            if pilot is None:
                shrink.threshold_groups(noisy[one], *common, step.sharpenings, space, sums[one])
            else:
                shrink.wiener_groups(noisy[one], pilot[one], *common, space, sums[one])

    def new_estimator() -> Estimator:
        return partial(
            estimate, shrink.Workspace.sized(members, values, members if pilot is None else values)
        )

    # The first channel has most of the picture; matching on the others would mostly fit their noise.
    guide = (noisy if pilot is None else pilot)[:1]
    wanted = noise.touches(layout, grouping.patch)
    result = run_pass(guide, layout, grouping, len(noisy), new_estimator, progress, wanted, layers)
    for layer in range(layers):
        noise.keep_clean_pixels(layout.inside(result, layer), layout.inside(noisy, layer))
    return result


def _cost(grouping: Grouping) -> float:
    return grouping.members * grouping.patch**4 / grouping.stride**2


def _run_passes(
    planes: np.ndarray,
    passes: tuple[Pass, ...],
    noise: _Noise,
    progress: Progress,
    neighbours: Sequence[np.ndarray] = (),
) -> np.ndarray:
    layout = Layout(planes.shape[1], planes.shape[2], 1 + len(neighbours))
    deviations = np.sqrt(noise.model.patch_covariances(1, noise.binning)[: len(planes)]).astype(np.float32)
    noisy = layout.zeros(len(planes))
    for layer, each in enumerate((planes, *neighbours)):
        np.divide(each, deviations, out=layout.inside(noisy, layer))
    marks = np.cumsum([0] + [_cost(step.grouping) for step in passes])
    result, kept = None, 1.0
    for index, step in enumerate(passes):
        if result is not None and step.noise_kept != kept:
            noisy -= result
            noisy *= np.float32(step.noise_kept / kept)
            noisy += result
            kept = step.noise_kept
        share = part_of(progress, *marks[index : index + 2] / marks[-1])
        # The neighbours are estimated only to be pilots for the next pass.
        layers = 1 if index == len(passes) - 1 else layout.layers
        result = _run(step, noisy, result, layout, layers, noise, share)
    assert result is not None
    result *= deviations
    return layout.inside(result)


def _with_strong_detail(smooth: np.ndarray, plane: np.ndarray, noise: _Noise, channel: int) -> np.ndarray:
    """In place of a filter: the coarser result, and what it lacks wherever that far outweighs the noise."""
    detail, cell = plane - smooth, LEVEL_CELL // noise.binning
    variances = (
        np.float32(noise.model.autocovariances(1, noise.binning)[channel, 0, 0]) * noise.levels[channel] ** 2
    )
    power = np.maximum(cell_means(detail * detail, cell), np.float32(1e-30))
    detail *= enlarged(np.maximum(1 - _STRONG_DETAIL * variances / power, 0), cell, plane.shape)
    return smooth + detail


def _denoise_scale(
    planes: np.ndarray, coarse: np.ndarray | None, scale: Scale, noise: _Noise, progress: Progress
) -> np.ndarray:
    """`coarse` is the result at half the size, which gives this one its low frequencies."""
    if coarse is None:
        return _run_passes(planes, scale.passes, noise, progress)
    height, width = planes.shape[1:]
    filtered = _run_passes(
        planes if scale.filters_chroma else planes[: noise.lumas], scale.passes, noise, progress
    )
    result = filtered if scale.filters_chroma else np.empty_like(planes)

    def join(channel: int) -> None:
        if channel < len(filtered):
            fine = filtered[channel]
        else:
            fine = _with_strong_detail(
                doubled(coarse[channel])[:height, :width], planes[channel], noise, channel
            )
        np.add(fine, doubled(coarse[channel] - halved(fine))[:height, :width], out=result[channel])

    parallel_map(join, range(len(planes)))
    return result


def _denoise_components(
    components: np.ndarray,
    model: NoiseModel,
    levels: np.ndarray,
    lumas: int,
    recipe: Recipe,
    progress: Progress,
) -> np.ndarray:
    """Correlated noise has blotches wider than a patch, so halved images give the low frequencies."""
    pyramid = [components]
    while len(pyramid) < len(recipe.scales) and min(pyramid[-1].shape[1:]) >= 2 * _LEAST_SIDE:
        pyramid.append(halved(pyramid[-1]))
    result, done, total = None, 0, sum(binned.size for binned in pyramid)
    for depth, binned in reversed(list(enumerate(pyramid))):
        scale = recipe.scales[depth]
        factors = np.array([scale.luma] * lumas + [scale.chroma] * (len(binned) - lumas), np.float32)
        noise = _Noise(model, 2**depth, levels[min(depth, len(levels) - 1)] * factors[:, None, None], lumas)
        share = part_of(progress, done / total, (done + binned.size) / total)
        result, done = _denoise_scale(binned, result, scale, noise, share), done + binned.size
    assert result is not None
    return result


def _denoise_parts(
    parts: Split, model: NoiseModel, levels: np.ndarray, recipe: Recipe, progress: Progress
) -> np.ndarray:
    """Both go through the same groups, which are matched on the shared part, where the noise is least."""
    components = np.stack([parts.shared, parts.own], axis=1).reshape(-1, *parts.own.shape[1:])
    both = levels[:, :, None] * np.stack([parts.shared_level, parts.own_level])
    both = both.reshape(len(both), -1, *both.shape[3:])
    paired = replace(model, spectra=model.spectra.repeat(2, axis=0))
    result = _denoise_components(components, paired, both, 2, recipe, progress)
    # The filter lets a little noise through. That is worth removing where a plane has nothing of its own.
    noise = model.filtered_sigmas(np.ones(1))[:, None, None] * both[0, 1::2]
    power = blurred(cell_means(result[1::2] ** 2, LEVEL_CELL), _OWN_WINDOW)
    kept = (power / (power + (_LEFT_OVER * noise) ** 2 + 1e-30)).astype(np.float32)
    return result[::2] + result[1::2] * enlarged(kept, LEVEL_CELL, result.shape[1:])


def denoise(
    planes: np.ndarray,
    neighbours: list[Neighbour],
    model: NoiseModel,
    factor: float,
    levels: np.ndarray,
    recipe: Recipe,
    progress: Progress,
) -> np.ndarray:
    """New (C, H, W) planes without the model's noise, whose `level_map` is `levels`.

    The model is `factor` times as strong as what was measured.
    """
    components, parts = mix(model.basis, planes), None
    if neighbours:
        others = [replace(each, planes=mix(model.basis, each.planes)) for each in neighbours]
        parts = split(components, others, model, levels[0] / np.float32(factor))
        del others
    if parts is None:
        result = _denoise_components(components, model, levels, 1, recipe, progress)
    elif isinstance(parts, Lenders):
        noise = _Noise(model, 1, levels[0], 1)
        result = _run_passes(components, recipe.across_planes, noise, progress, parts.planes)
    else:
        result = _denoise_parts(parts, model, levels, recipe, progress)
    # Through the change, so that rounding in the two colour transforms touches nothing else.
    change = mix(
        model.inverse_basis, guarded(np.subtract(result, components, out=components), model, levels[0])
    )
    change += planes
    return change
