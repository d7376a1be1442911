"""A model of an image's noise, in the units of its canvas's planes."""

from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from denoise_cli.noise.photons import Photons
from denoise_cli.pixels.color import mix
from denoise_cli.pixels.resample import halved
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.forks import cached_property

NoiseKind = Literal["none", "white", "correlated"]

LEVEL_CELL = 4  # the side, in pixels, of a cell of `NoiseModel.level_map`
CELL = 8  # the same for `NoiseModel.local_levels`, as a rule
FREQUENCIES = (np.arange(64) + 0.5) / 128  # in cycles a pixel: enough for the lags of a binned patch


@dataclass(frozen=True)
class Clipping:
    """The samples were cut off at `low` and `high`, after noise of these deviations by channel was added."""

    low: float
    high: float
    sigmas: np.ndarray


class Part(NamedTuple):
    """Channels that are filtered together, and apart from the others."""

    channels: list[int]
    model: "NoiseModel"


@dataclass(frozen=True)
class NoiseModel:
    """Gaussian noise that is independent between the components `basis @ channels`.

    `spectra`, (C, B, B), has each component's variance at the frequencies `k / 2B` down and across; it is
    (C, 1, 1) for white noise. It is the mean of the two diagonals: the variance is `1 + slants` times that
    for waves that travel down and to the right, and `1 - slants` times for their mirror images.

    At the (C, K) knots `brightness`, a channel's variance is multiplied by `gains`.

    `local_levels`, (octaves or 1, C or 1, cells down, cells across), multiplies the deviation in each `cell`,
    and is 0 where there is no noise. Its octaves go from fine to coarse. Without it, the noise is everywhere.
    """

    kind: NoiseKind
    basis: np.ndarray
    spectra: np.ndarray
    brightness: np.ndarray
    gains: np.ndarray
    clipping: Clipping | None = None
    photons: Photons | None = None  # set if the gains lie on a line, as those of photon noise do
    coupling: np.ndarray | None = None  # what correlation the components keep; reported, and not removed
    local_levels: np.ndarray | None = None
    cell: int = CELL
    slants: np.ndarray | None = None
    is_low_snr: bool = False  # white noise that has more power than the picture at middle frequencies
    has_spikes: bool = False  # lone bright pixels are noise, and no stars
    is_doubted: bool = False  # much of what was read has been left out, in case it is not noise
    parts: tuple[Part, ...] = ()  # if the channels show different things
    is_certain: bool = False  # the user has said that there is noise all over
    is_coding_error: bool = False  # it stands for a JPEG's blocks and ringing, which are not random

    @classmethod
    def silent(cls, channels: int) -> "NoiseModel":
        knots = np.zeros((channels, 1))
        return cls("none", np.eye(channels), np.zeros((channels, 1, 1)), knots, knots + 1)

    @property
    def is_correlated(self) -> bool:
        return self.kind == "correlated"

    @cached_property
    def inverse_basis(self) -> np.ndarray:
        return np.linalg.inv(self.basis)

    @cached_property
    def power(self) -> np.ndarray:
        """The components' spectra at `FREQUENCIES`, down and across."""
        return np.exp(_at_frequencies(np.log(self.spectra + 1e-300))) * (self.kind != "none")

    @property
    def covariance(self) -> np.ndarray:
        """Between the channels of one pixel, at the usual brightness."""
        to_channels = self.inverse_basis * self.component_sigmas
        return to_channels @ (to_channels.T if self.coupling is None else self.coupling @ to_channels.T)

    @property
    def sigmas(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))  # a profile's rounding can make one negative

    @cached_property
    def component_sigmas(self) -> np.ndarray:
        """The deviations of `basis @ channels`."""
        return np.sqrt(self.power.mean(axis=(1, 2)))

    @property
    def noisy_share(self) -> float:
        """Of the frame."""
        if self.local_levels is None:
            return float(self.kind != "none")
        return float(self.local_levels[0].any(axis=0).mean())

    def scaled(self, factor: float) -> "NoiseModel":
        """With every deviation multiplied by `factor`."""
        if factor < 1e-6:
            return self.silent(len(self.basis))
        parts = tuple(Part(channels, model.scaled(factor)) for channels, model in self.parts)
        return replace(self, spectra=self.spectra * min(factor, 1e6) ** 2, parts=parts)

    def mixed_spectra(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """The `spectra` and `slants` of other components, which hold (K, C) shares of these ones' power."""
        spectra = np.tensordot(shares, self.spectra, 1) + 1e-300
        odd = None if self.slants is None else np.tensordot(shares, self.spectra * self.slants, 1)
        return spectra, None if odd is None else odd / spectra

    def autocovariances(self, lags: int, binning: int = 1) -> np.ndarray:
        """(C, lags, lags), by distance down and across, of the means of cells of `binning` by `binning`.

        Each is the mean of that distance to the left and to the right.
        """
        waves = _waves(lags, binning).real
        return waves @ self.power @ waves.T

    def filtered_sigmas(self, taps: np.ndarray) -> np.ndarray:
        """Each component's deviation after a symmetric filter along the rows and along the columns."""
        response = (
            np.cos(2 * np.pi * np.outer(FREQUENCIES, np.arange(len(taps)) - len(taps) // 2)) @ taps
        ) ** 2
        return np.sqrt(self.power @ response @ response) / len(FREQUENCIES)

    def patch_covariances(self, patch: int, binning: int = 1) -> np.ndarray:
        """(C, patch^2, patch^2), between the pixels of a patch."""
        lag = np.arange(patch)[:, None] - np.arange(patch)
        down, across = lag[:, None, :, None], lag[None, :, None, :]
        by_pixel = self.autocovariances(patch, binning)[:, abs(down), abs(across)]
        if self.slants is not None:
            sines = _waves(patch, binning).imag
            odd = sines @ (self.power * _at_frequencies(self.slants)) @ sines.T
            by_pixel -= np.sign(down * across) * odd[:, abs(down), abs(across)]
        return by_pixel.reshape(-1, patch * patch, patch * patch)

    def level_map(self, planes: np.ndarray, window: Window) -> np.ndarray:
        """The factor on the deviation in a window's planes, as (octaves, C, cells down, cells across)."""
        shape = len(planes), *(-(-side // LEVEL_CELL) for side in window.shape)
        centres = (np.arange(*span, LEVEL_CELL) + LEVEL_CELL // 2 for span in (window[:2], window[2:]))
        levels = self.local_levels_at(*centres)
        if np.any(self.gains != 1):
            levels = levels * self.by_component(self.gains_at(halved(halved(planes))))
        return np.broadcast_to(levels, (len(levels), *shape))

    def local_levels_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """`local_levels` on a grid of pixels; (1, 1, 1, 1) if there are none."""
        if self.local_levels is None:
            return np.ones((1, 1, 1, 1), np.float32)
        in_rows = self.local_levels.take(rows // self.cell, axis=2, mode="clip")
        return in_rows.take(columns // self.cell, axis=3, mode="clip")

    def gains_at(self, values: np.ndarray) -> np.ndarray:
        """The factor on each channel's variance at (C, ...) values of the channels."""
        curves = zip(values, self.brightness, self.gains, strict=True)
        return np.array([np.interp(*curve) for curve in curves])

    def by_component(self, gains: np.ndarray) -> np.ndarray:
        """The factor on each component's deviation, from (C, ...) factors on the channels' variances."""
        shares = (self.basis * self.sigmas) ** 2
        return np.sqrt(mix(shares / shares.sum(axis=1, keepdims=True), gains.astype(np.float32)))


def _at_frequencies(tables: np.ndarray) -> np.ndarray:
    """(C, B, B) values at the frequencies `k / 2B`, interpolated to `FREQUENCIES`."""
    side = tables.shape[1]
    knots = np.arange(side) / (2 * side)
    between = np.stack([np.interp(FREQUENCIES, knots, unit) for unit in np.eye(side)], axis=1)
    return between @ tables @ between.T


def _waves(lags: int, binning: int) -> np.ndarray:
    """(lags, `FREQUENCIES`): what each adds to the covariance of binned pixels that far apart."""
    response = (np.sin(np.pi * FREQUENCIES * binning) / (binning * np.sin(np.pi * FREQUENCIES))) ** 2
    return np.exp(2j * np.pi * binning * np.outer(np.arange(lags), FREQUENCIES)) * response / len(FREQUENCIES)


def median_curve(points: np.ndarray, knots: int) -> tuple[np.ndarray, np.ndarray]:
    """(C, knots) brightnesses and deviations: medians of equal shares of such (2, C, N) points."""
    rising = np.take_along_axis(points, np.argsort(points[:1], axis=2, kind="stable"), axis=2)
    bins = np.array_split(rising, knots, axis=2)
    brightness, sigmas = np.stack([np.median(members, axis=2) for members in bins], axis=2)
    return brightness, sigmas
