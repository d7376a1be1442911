"""Estimate the noise once for a whole stack, from a sample of its planes.

The estimate of a small plane is unreliable, but the plane's finest detail tracks the true noise level. So the
stack determines the spectrum and the ratio of noise to finest detail, and each plane's own detail then gives
its level.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.noise.model import NoiseKind, NoiseModel
from denoise_cli.noise.profile import Profile, merged
from denoise_cli.pixels.canvas import Canvas

# The side of the blocks that are compared, in pixels.
_SIDE = 8
# This many blocks give the mean of their ratios to about 1%.
_BLOCKS = 2000
# The rest are limits that docs/internals/auto.md states. Adjacent planes of one scene correlate at least this
# well.
SAME_SCENE = 0.5
# A plane keeps its own model if that is within this factor of the stack's.
_AGREEMENT = 1.25
# A stack without noise says nothing about a plane that has this many times its finest detail.
_NEW_NOISE = 2.0


class _Detail:
    """The blocks of a plane that are not flat, and the sigma of white noise with each one's finest detail."""

    def __init__(self, canvas: Canvas) -> None:
        self._canvas, self._side = canvas, min(_SIDE, canvas.height, canvas.width)
        blocks, corners = canvas.placed_blocks(self._side, _BLOCKS)
        ripples = np.diff(np.diff(blocks, axis=2), axis=3)
        finest = np.sqrt(np.sum(ripples**2, axis=(0, 2, 3)) / max(ripples[:, :1].size, 1)) / 2
        # The edge of a mask or of a blown highlight has detail, and no noise.
        is_busy = np.sum(ripples.any(axis=0), axis=(1, 2)) > (self._side - 1) ** 2 / 4
        self._blocks, self._corners, self._finest = blocks[:, is_busy], corners[:, is_busy], finest[is_busy]
        self.level = float(np.median(self._finest)) * canvas.scale if is_busy.any() else 0.0

    def ratio(self, model: NoiseModel) -> float:
        """Return the ratio of the model's sigma to the finest detail."""
        if model.kind == "none" or not self.level:
            return 0.0
        variances = model.sigmas[:, None] ** 2 * model.gains_at(self._blocks.mean(axis=(2, 3)))
        if model.local_levels is not None:
            rows, columns = (self._corners + self._side // 2) // model.cell
            variances = variances * np.mean(model.local_levels[0][:, rows, columns] ** 2, axis=0)
        return self._usual_ratio(variances)

    def beside(self, neighbour: Canvas) -> tuple[bool, float]:
        """Return whether an adjacent plane shows the same scene, and the `ratio` if only noise differs."""
        theirs, is_whole = neighbour.blocks_at(self._corners, self._side)
        if not is_whole.any():
            return False, 0.0
        theirs = np.where(is_whole[:, None, None], theirs, 0) * (neighbour.scale / self._canvas.scale)
        own, other = (each.mean(axis=(0, 2, 3))[is_whole] for each in (self._blocks, theirs))
        # Empty planes have nothing to correlate, so they match if they differ by less than their noise.
        most = max((1 - SAME_SCENE) * (own.var() + other.var()), np.median(self._finest) ** 2)
        return bool(np.var(own - other) < most), self._usual_ratio(np.var(theirs - self._blocks, (2, 3)) / 2)

    def _usual_ratio(self, variances: np.ndarray) -> float:
        """Return the mean ratio of sigma to finest detail, given (C, blocks) variances.

        The ratios are capped at their 90th percentile.
        """
        ratios = np.sqrt(variances.mean(axis=0)) / self._finest
        return float(np.minimum(ratios, np.quantile(ratios, 0.9)).mean())


@dataclass(frozen=True)
class PooledNoise:
    kind: NoiseKind
    ratio: float  # the noise's sigma divided by the finest detail
    level: float  # the usual finest detail, in the image's own values
    profile: Profile
    is_discounted: bool

    def applied(self, canvas: Canvas, own: NoiseModel) -> NoiseModel:
        """Return the model for a plane, given `own`, the estimate from that plane alone."""
        detail = _Detail(canvas)
        if not self.ratio:
            return own if detail.level > _NEW_NOISE * self.level else NoiseModel.silent(canvas.channels)
        pooled = self.profile.model_for(canvas)
        alone, unscaled = detail.ratio(own), detail.ratio(pooled)
        # Texture also adds to the finest detail, so a level above the sample's needs support from `own`.
        ratio = min(self.ratio, max(alone, _AGREEMENT * unscaled))
        if own.kind != self.kind or not ratio / _AGREEMENT <= alone <= ratio * _AGREEMENT or not alone:
            return replace(pooled.scaled(unscaled and ratio / unscaled), is_discounted=self.is_discounted)
        if own.is_correlated and not own.parts and np.array_equal(own.basis, pooled.basis):
            powers = (own.component_sigmas / pooled.component_sigmas)[:, None, None] ** 2
            own = replace(own, spectra=pooled.spectra * powers, slants=pooled.slants)
        return replace(own.scaled(ratio / alone), is_discounted=self.is_discounted)


def pool_noise(sample: Sequence[Sequence[tuple[Canvas, NoiseModel]]]) -> PooledNoise | None:
    """Pool groups of one or two adjacent planes. Return None if the planes show different scenes."""
    groups = [[(canvas, model, _Detail(canvas)) for canvas, model in group] for group in sample]
    pairs = [group[0][2].beside(group[1][0]) for group in groups if len(group) == 2]
    planes = [(detail.ratio(model), canvas, model, detail) for g in groups for canvas, model, detail in g]
    planes = sorted((each for each in planes if each[3].level), key=lambda each: each[0])
    if 2 * sum(is_same for is_same, _ in pairs) <= len(pairs):
        return None
    ratio, _, usual, _ = planes[len(planes) // 2]
    # The difference between planes bounds the noise, except that duplicate planes give no bound. The bound is
    # at least 1, because a fixed pattern cancels in the difference but shows in the finest detail.
    if bounds := [bound for _, bound in pairs if bound]:
        ratio = min(ratio, max(*bounds, 1))
    alike = [Profile.measured(canvas, model) for _, canvas, model, _ in planes if model.kind == usual.kind]
    # An earlier step may have converted some planes to floats, in the same units.
    profile = merged([replace(each, dtype=alike[0].dtype) for each in alike])
    level = float(np.median([detail.level for *_, detail in planes]))
    return PooledNoise(usual.kind, ratio, level, profile, usual.is_discounted)
