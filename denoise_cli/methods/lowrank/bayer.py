"""Filtering a Bayer mosaic: first its four planes at three scales, and then its luma at full size.

The planes show each colour, but they alias the finest detail, so that patches which are an odd number of
sites apart do not match. Once the colours are known and subtracted, the mosaic is a grey picture, in which
they do.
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
    """`training/mosaics.py` fits them. The widths are those of Gaussians, in pixels of a plane."""

    join_width: float = 0.7
    """What is smoother than this comes from the next coarser scale."""
    colour_width: float = 1.2
    """What is smoother than this in a plane counts as its colour, and the rest as luma."""
    green_limit: float = 0.6
    """In sigmas. A smaller smooth difference between the two greens goes, and a larger one is picture."""


FITTED = Settings()
# The planes are halved this many times. One more gained nothing on the pictures of that script.
_HALVINGS = 2
# The colours' axes are measured in this many blocks of this side.
_BLOCKS, _SIDE = 1000, 16
# A limit that docs/raw.md states: each colour is taken to show at least this share of the usual detail.
_LEAST_WEIGHT = 0.5


def suits(model: NoiseModel) -> bool:
    """Whether the noise is white, and depends on nothing but the brightness."""
    return model.kind == "white" and not model.parts and model.local_levels is None


@dataclass(frozen=True)
class BayerFilter:
    stabilisers: list[Stabiliser]
    basis: np.ndarray
    """Orthonormal rows: luma, two of chroma, and the difference between the greens."""
    recipe: Recipe
    factor: float
    """The filter takes the noise to be this many times the model's."""
    settings: Settings = FITTED

    @classmethod
    def fitted(cls, canvas: Canvas, model: NoiseModel, recipe: Recipe, factor: float) -> "BayerFilter":
        """To the whole image, so that all its blocks are filtered alike."""
        sigmas = model.sigmas[:, None] * np.sqrt(model.gains)
        stabilisers = [Stabiliser(*curve) for curve in zip(model.brightness, sigmas, strict=True)]
        blocks = canvas.sample_blocks(min(_SIDE, canvas.height, canvas.width), _BLOCKS)
        stable = np.stack([it.stabilised(own) for it, own in zip(stabilisers, blocks, strict=True)])
        return cls(stabilisers, _basis_for(stable), recipe, min(factor, 1e6))

    def __call__(self, planes: np.ndarray, progress: Progress) -> np.ndarray:
        """New (4, H, W) planes."""
        stable = self._by_plane(Stabiliser.stabilised, planes)
        components = mix(self.basis, stable)
        first = self._filtered(components, self._passes[:-1], 1, part_of(progress, 0, 0.3))
        smooth = mix(self.basis.T, self._with_coarse_scales(first, components, 1))
        del components, first
        removed = interleaved((stable - smooth) * self._weights)
        del stable
        self._refine(smooth, removed, part_of(progress, 0.45, 1))
        result = self._by_plane(Stabiliser.restored, smooth)
        # That inverse is unbiased for Gaussian noise, which clipped noise and a few photons are not.
        lack, greens = planes - result, np.flatnonzero(self.basis[3])
        lack[greens] = lack[greens].mean(axis=0)
        result += local_mean(lack, *MEAN_WINDOW)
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
        """How strongly each plane shows the picture's detail."""
        return np.maximum(2 * self.basis[0], _LEAST_WEIGHT).astype(np.float32)[:, None, None]

    def _with_coarse_scales(self, result: np.ndarray, noisy: np.ndarray, halvings: int) -> np.ndarray:
        """Blotches of colour are wider than a patch, so halved planes give the result its low frequencies."""
        noisy, sigma = halved(noisy[:3]), 0.5**halvings
        coarse = self._blended(self._filtered(noisy, self._passes, sigma, lambda _: None), noisy, sigma)
        if halvings < _HALVINGS:
            coarse = self._with_coarse_scales(coarse, noisy, halvings + 1)
        for at, lack in enumerate(blurred(coarse - halved(result[:3]), self.settings.join_width)):
            add_doubled(result[at], lack)
        return result

    def _refine(self, smooth: np.ndarray, removed: np.ndarray, progress: Progress) -> None:
        """Put the mosaic of what was `removed` back on the planes' luma, and filter that again. In place."""
        weights = self._weights
        colours = blurred(at_centres(even := smooth / weights), self.settings.colour_width)
        imbalance = mix(self.basis[3:], colours * weights)
        pilot = interleaved(even - at_sites(colours - colours.mean(axis=0)))[None]
        noisy = np.add(removed[None], pilot, out=removed[None])
        del even, colours
        result = self._blended(self._filtered(noisy, self._passes[1:], 1, progress, pilot), noisy, 1)
        [change] = np.subtract(result, pilot, out=result)
        add_doubled(change, blurred(halved(change), self.settings.colour_width), -1)
        # A demosaicker draws a difference between the greens as a grid or a maze.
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
        return run_passes(noisy, passes, _white(noisy, sigma * self.factor), progress, pilot=pilot)

    def _blended(self, result: np.ndarray, noisy: np.ndarray, sigma: float) -> np.ndarray:
        noise, strengths = _white(noisy, sigma * self.factor), Strengths(Strength(self.factor))
        return blend(result, noisy, noise.levels, self.recipe.preset, noise.model, strengths)


def _white(planes: np.ndarray, sigma: float) -> BinnedNoise:
    count, cells = len(planes), (-(-side // LEVEL_CELL) for side in planes.shape[1:])
    model = replace(NoiseModel.silent(count), kind="white", spectra=np.full((count, 1, 1), sigma**2))
    return BinnedNoise(model, 1, np.ones((count, *cells), np.float32))


def _basis_for(blocks: np.ndarray) -> np.ndarray:
    """The greens are the diagonal of the cell that differs less. The colours go by their principal axes."""
    means = blocks.mean(axis=(2, 3))
    first, second = min((0, 3), (1, 2), key=lambda pair: np.abs(means[pair[0]] - means[pair[1]]).sum())
    sites = np.eye(4)
    greens = (sites[first] + [[1], [-1]] * sites[second]) / 2**0.5
    basis = np.vstack([np.delete(sites, (first, second), axis=0), greens])
    cells = halved(halved(mix(basis[:3], blocks)))
    detail = (cells - cells.mean(axis=(2, 3), keepdims=True)).reshape(3, -1).astype(float)
    basis[:3] = np.linalg.eigh(detail @ detail.T)[1][:, ::-1].T @ basis[:3]
    return basis * np.where(basis.sum(axis=1, keepdims=True) < 0, -1, 1)
