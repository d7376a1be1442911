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

# A cell of `NoiseModel.level_map` has this many pixels a side.
LEVEL_CELL = 4
# A cell of `NoiseModel.local_levels` normally has this many pixels a side.
CELL = 8
# Spectra are evaluated at these frequencies, in cycles per pixel. They suffice for the lags of a binned
# patch.
FREQUENCIES = (np.arange(64) + 0.5) / 128


@dataclass(frozen=True)
class Clipping:
    """The samples were clipped at `low` and `high` after noise with these per-channel sigmas was added."""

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

    `local_levels`, (octaves or 1, C or 1, cells down, cells across), multiplies the sigma in each `cell`,
    and is 0 where there is no noise. Its octaves go from fine to coarse. Without it, the noise is everywhere.
    """

    kind: NoiseKind
    basis: np.ndarray
    spectra: np.ndarray
    brightness: np.ndarray
    gains: np.ndarray
    clipping: Clipping | None = None
    photons: Photons | None = None  # set if the gains lie on a line, as those of photon noise do
    coupling: np.ndarray | None = None  # the correlation left between components; reported but not removed
    local_levels: np.ndarray | None = None
    cell: int = CELL
    slants: np.ndarray | None = None
    is_low_snr: bool = False  # white noise that has more power than the picture at middle frequencies
    has_spikes: bool = False  # isolated bright pixels are noise, not stars
    is_discounted: bool = False  # much of the estimate was discounted, in case it is not noise
    parts: tuple[Part, ...] = ()  # set if the channels show different scenes
    is_certain: bool = False  # the user has said that the whole frame has noise
    is_coding_error: bool = False  # the model describes JPEG blocking and ringing, which are not random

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
        """The covariance between the channels of one pixel, at the usual brightness."""
        to_channels = self.inverse_basis * self.component_sigmas
        return to_channels @ (to_channels.T if self.coupling is None else self.coupling @ to_channels.T)

    @property
    def sigmas(self) -> np.ndarray:
        return np.sqrt(np.maximum(np.diag(self.covariance), 0))  # a profile's rounding can make one negative

    @cached_property
    def component_sigmas(self) -> np.ndarray:
        """The standard deviations of `basis @ channels`."""
        return np.sqrt(self.power.mean(axis=(1, 2)))

    @property
    def noisy_share(self) -> float:
        """The share of the frame that has noise."""
        if self.local_levels is None:
            return float(self.kind != "none")
        return float(self.local_levels[0].any(axis=0).mean())

    def scaled(self, factor: float) -> "NoiseModel":
        """Return the model with every sigma multiplied by `factor`."""
        if factor < 1e-6:
            return self.silent(len(self.basis))
        parts = tuple(Part(channels, model.scaled(factor)) for channels, model in self.parts)
        return replace(self, spectra=self.spectra * min(factor, 1e6) ** 2, parts=parts)

    def mixed_spectra(self, shares: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the `spectra` and `slants` of mixtures with (K, C) `shares` of the components' power."""
        spectra = np.tensordot(shares, self.spectra, 1) + 1e-300
        odd = None if self.slants is None else np.tensordot(shares, self.spectra * self.slants, 1)
        return spectra, None if odd is None else odd / spectra

    def autocovariances(self, lags: int, binning: int = 1) -> np.ndarray:
        """Return (C, lags, lags) autocovariances by vertical and horizontal lag, after binning by `binning`.

        Each value is the mean of that lag to the left and to the right.
        """
        waves = _waves(lags, binning).real
        return waves @ self.power @ waves.T

    def filtered_sigmas(self, taps: np.ndarray) -> np.ndarray:
        """Return each component's sigma after a symmetric filter along the rows and along the columns."""
        response = (
            np.cos(2 * np.pi * np.outer(FREQUENCIES, np.arange(len(taps)) - len(taps) // 2)) @ taps
        ) ** 2
        return np.sqrt(self.power @ response @ response) / len(FREQUENCIES)

    def patch_covariances(self, patch: int, binning: int = 1) -> np.ndarray:
        """Return the covariances between the pixels of a patch, as (C, patch^2, patch^2)."""
        lag = np.arange(patch)[:, None] - np.arange(patch)
        down, across = lag[:, None, :, None], lag[None, :, None, :]
        by_pixel = self.autocovariances(patch, binning)[:, abs(down), abs(across)]
        if self.slants is not None:
            sines = _waves(patch, binning).imag
            odd = sines @ (self.power * _at_frequencies(self.slants)) @ sines.T
            by_pixel -= np.sign(down * across) * odd[:, abs(down), abs(across)]
        return by_pixel.reshape(-1, patch * patch, patch * patch)

    def level_map(self, planes: np.ndarray, window: Window) -> np.ndarray:
        """Return the factors on sigma in a window's planes, as (octaves, C, cells down, cells across)."""
        shape = len(planes), *(-(-side // LEVEL_CELL) for side in window.shape)
        centres = (np.arange(*span, LEVEL_CELL) + LEVEL_CELL // 2 for span in (window[:2], window[2:]))
        levels = self.local_levels_at(*centres)
        if np.any(self.gains != 1):
            levels = levels * self.by_component(self.gains_at(halved(halved(planes))))
        return np.broadcast_to(levels, (len(levels), *shape))

    def local_levels_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return `local_levels` on a grid of pixels, or a (1, 1, 1, 1) array of 1 if there are none."""
        if self.local_levels is None:
            return np.ones((1, 1, 1, 1), np.float32)
        in_rows = self.local_levels.take(rows // self.cell, axis=2, mode="clip")
        return in_rows.take(columns // self.cell, axis=3, mode="clip")

    def gains_at(self, values: np.ndarray) -> np.ndarray:
        """Return the factor on each channel's variance at (C, ...) values of the channels."""
        curves = zip(values, self.brightness, self.gains, strict=True)
        return np.array([np.interp(*curve) for curve in curves])

    def by_component(self, gains: np.ndarray) -> np.ndarray:
        """Convert (C, ...) factors on the channels' variances to factors on the components' sigmas."""
        shares = (self.basis * self.sigmas) ** 2
        return np.sqrt(mix(shares / shares.sum(axis=1, keepdims=True), gains.astype(np.float32)))


def _at_frequencies(tables: np.ndarray) -> np.ndarray:
    """Interpolate (C, B, B) values at the frequencies `k / 2B` to `FREQUENCIES`."""
    side = tables.shape[1]
    knots = np.arange(side) / (2 * side)
    between = np.stack([np.interp(FREQUENCIES, knots, unit) for unit in np.eye(side)], axis=1)
    return between @ tables @ between.T


def _waves(lags: int, binning: int) -> np.ndarray:
    """Return each frequency's contribution to the covariance of binned pixels, as (lags, `FREQUENCIES`)."""
    response = (np.sin(np.pi * FREQUENCIES * binning) / (binning * np.sin(np.pi * FREQUENCIES))) ** 2
    return np.exp(2j * np.pi * binning * np.outer(np.arange(lags), FREQUENCIES)) * response / len(FREQUENCIES)


def median_curve(points: np.ndarray, knots: int) -> tuple[np.ndarray, np.ndarray]:
    """Reduce (2, C, N) points of brightness and sigma to (C, knots) medians of equal-sized bins."""
    rising = np.take_along_axis(points, np.argsort(points[:1], axis=2, kind="stable"), axis=2)
    bins = np.array_split(rising, knots, axis=2)
    brightness, sigmas = np.stack([np.median(members, axis=2) for members in bins], axis=2)
    return brightness, sigmas
