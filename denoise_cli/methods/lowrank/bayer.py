"""Filtering of a Bayer mosaic: first its four colour planes at three scales, then its luma at full size.

Each plane holds one colour, but aliases the finest detail, so patches that are an odd number of sites apart
do not match. Once the colours have been estimated and subtracted, the mosaic is a grey image in which such
patches do match.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from denoise_cli.methods.lowrank.blend.inference import blend
from denoise_cli.methods.lowrank.doubling import add_doubled
from denoise_cli.methods.lowrank.passes import BinnedNoise, run_passes
from denoise_cli.methods.lowrank.presets import Pass, Recipe
from denoise_cli.methods.lowrank.strengths import Strength, Strengths
from denoise_cli.noise.bias import MEAN_WINDOW, local_mean
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.noise.stabiliser import Stabiliser
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import mix
from denoise_cli.pixels.mosaic import SITES, at_centres, at_sites, interleaved
from denoise_cli.pixels.resample import halved
from denoise_cli.runtime.pool import Progress, parallel_map, part_of


class Settings(NamedTuple):
    """The settings that `training/mosaics.py` fits. Widths are of Gaussian blurs, in pixels of a plane."""

    join_width: float = 0.7
    """Frequencies that survive a blur of this width are taken from the next coarser scale."""
    colour_width: float = 1.2
    """The part of a plane that survives a blur of this width counts as its colour, and the rest as luma."""
    green_limit: float = 0.6
    """A smooth difference between the two greens is removed below this many sigmas, and kept above it."""


FITTED = Settings()
# The planes are halved this many times. One more halving gained nothing on the images of
# `training/mosaics.py`.
_HALVINGS = 2
# The principal axes of the colours are measured in `_SAMPLE_BLOCKS` blocks. Each block is `_SAMPLE_SIDE`
# pixels on a side.
_SAMPLE_BLOCKS, _SAMPLE_SIDE = 1000, 16
# Each colour is assumed to show at least this fraction of the average detail. docs/internals/detection.md
# states this limit.
_LEAST_WEIGHT = 0.5


def suits(model: NoiseModel) -> bool:
    """Return whether `BayerFilter` applies: the noise must be white and vary only with the brightness."""
    return model.kind == "white" and not model.parts and model.local_levels is None


@dataclass(frozen=True)
class BayerFilter:
    stabilisers: list[Stabiliser]
    basis: np.ndarray
    """The orthonormal rows give luma, two chroma components, and the difference between the greens."""
    recipe: Recipe
    factor: float
    """The filter assumes a standard deviation of this many times the model's."""
    settings: Settings = FITTED

    @classmethod
    def fitted(cls, canvas: Canvas, model: NoiseModel, recipe: Recipe, factor: float) -> "BayerFilter":
        """Return a filter fitted to the whole image, so that all its blocks are filtered alike."""
        sigmas = model.sigmas[:, None] * np.sqrt(model.gains)
        stabilisers = [Stabiliser(*curve) for curve in zip(model.brightness, sigmas, strict=True)]
        blocks = canvas.sample_blocks(min(_SAMPLE_SIDE, canvas.height, canvas.width), _SAMPLE_BLOCKS)
        stable = np.stack([it.stabilised(own) for it, own in zip(stabilisers, blocks, strict=True)])
        return cls(stabilisers, _basis_for(stable), recipe, min(factor, 1e6))

    def __call__(self, planes: np.ndarray, progress: Progress) -> np.ndarray:
        """Return the denoised (4, H, W) planes as a new array."""
        stable = self._by_plane(Stabiliser.stabilised, planes)
        components = mix(self.basis, stable)
        first = self._filtered(components, self._passes[:-1], 1, part_of(progress, 0, 0.3))
        smooth = mix(self.basis.T, self._with_coarse_scales(first, components, 1))
        del components, first
        removed = interleaved((stable - smooth) * self._weights)
        del stable
        self._refine_luma(smooth, removed, part_of(progress, 0.45, 1))
        result = self._by_plane(Stabiliser.restored, smooth)
        # The inverse transform is unbiased only for Gaussian noise. Clipped noise and low photon counts are
        # not Gaussian, so the local mean of the residual is added back.
        residual, greens = planes - result, np.flatnonzero(self.basis[3])
        residual[greens] = residual[greens].mean(axis=0)
        result += local_mean(residual, *MEAN_WINDOW)
        return result

    def _by_plane(
        self, curve: Callable[[Stabiliser, np.ndarray], np.ndarray], planes: np.ndarray
    ) -> np.ndarray:
        return np.stack(parallel_map(lambda at: curve(self.stabilisers[at], planes[at]), range(len(planes))))

    @property
    def _passes(self) -> tuple[Pass, ...]:
        return self.recipe.scales[0].passes

    @property
    def _weights(self) -> np.ndarray:
        """How strongly each plane shows the image's detail."""
        return np.maximum(2 * self.basis[0], _LEAST_WEIGHT).astype(np.float32)[:, None, None]

    def _with_coarse_scales(self, result: np.ndarray, noisy: np.ndarray, halvings: int) -> np.ndarray:
        """Replace the low frequencies of `result` with those of the denoised half-size planes, and return it.

        Blotches of colour noise are wider than a patch, so filtering at one size cannot remove them.
        """
        noisy, sigma = halved(noisy[:3]), 0.5**halvings
        coarse = self._blended(self._filtered(noisy, self._passes, sigma, lambda _: None), noisy, sigma)
        if halvings < _HALVINGS:
            coarse = self._with_coarse_scales(coarse, noisy, halvings + 1)
        for at, correction in enumerate(blurred(coarse - halved(result[:3]), self.settings.join_width)):
            add_doubled(result[at], correction)
        return result

    def _refine_luma(self, smooth: np.ndarray, removed: np.ndarray, progress: Progress) -> None:
        """Add the mosaic of `removed` noise back to the planes' luma, and filter that again at full size.

        `smooth` is updated in place, and `removed` is overwritten.
        """
        weights = self._weights
        colours = blurred(at_centres(even := smooth / weights), self.settings.colour_width)
        imbalance = mix(self.basis[3:], colours * weights)
        pilot = interleaved(even - at_sites(colours - colours.mean(axis=0)))[None]
        noisy = np.add(removed[None], pilot, out=removed[None])
        del even, colours
        result = self._blended(self._filtered(noisy, self._passes[1:], 1, progress, pilot), noisy, 1)
        [change] = np.subtract(result, pilot, out=result)
        add_doubled(change, blurred(halved(change), self.settings.colour_width), -1)
        # Demosaicking turns a difference between the greens into a grid or maze pattern.
        imbalance /= 1 + np.square(np.square(imbalance / np.float32(self.settings.green_limit)))
        for at, (row, column) in enumerate(SITES):
            smooth[at] += (
                weights[at] * change[row::2, column::2] - np.float32(self.basis[3, at]) * imbalance[0]
            )

    def _filtered(
        self,
        noisy: np.ndarray,
        passes: tuple[Pass, ...],
        sigma: float,
        progress: Progress,
        pilot: np.ndarray | None = None,
    ) -> np.ndarray:
        return run_passes(noisy, passes, _white_noise(noisy, sigma * self.factor), progress, pilot=pilot)

    def _blended(self, result: np.ndarray, noisy: np.ndarray, sigma: float) -> np.ndarray:
        noise, strengths = _white_noise(noisy, sigma * self.factor), Strengths(Strength(self.factor))
        return blend(result, noisy, noise.levels, self.recipe.preset, noise.model, strengths)


def _white_noise(planes: np.ndarray, sigma: float) -> BinnedNoise:
    count, cells = len(planes), (-(-side // LEVEL_CELL) for side in planes.shape[1:])
    model = replace(NoiseModel.silent(count), kind="white", spectra=np.full((count, 1, 1), sigma**2))
    return BinnedNoise(model, 1, np.ones((count, *cells), np.float32))


def _basis_for(blocks: np.ndarray) -> np.ndarray:
    """Return the `BayerFilter.basis` for sample blocks of the four planes.

    The greens are taken to be the diagonal pair of the 2x2 cell whose means differ less. Luma and chroma are
    the principal axes of the three colours.
    """
    means = blocks.mean(axis=(2, 3))
    first, second = min((0, 3), (1, 2), key=lambda pair: np.abs(means[pair[0]] - means[pair[1]]).sum())
    sites = np.eye(4)
    greens = (sites[first] + [[1], [-1]] * sites[second]) / 2**0.5
    basis = np.vstack([np.delete(sites, (first, second), axis=0), greens])
    cells = halved(halved(mix(basis[:3], blocks)))
    detail = (cells - cells.mean(axis=(2, 3), keepdims=True)).reshape(3, -1).astype(float)
    basis[:3] = np.linalg.eigh(detail @ detail.T)[1][:, ::-1].T @ basis[:3]
    return basis * np.where(basis.sum(axis=1, keepdims=True) < 0, -1, 1)
