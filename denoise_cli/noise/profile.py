"""A noise model kept as JSON, in an image's own values. docs/stacks.md describes the format."""

import json
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.noise.estimation.blocks import sample
from denoise_cli.noise.estimation.white import constant_white
from denoise_cli.noise.grid import by_brightness
from denoise_cli.noise.model import NoiseModel, median_curve
from denoise_cli.noise.photons import fit_photons
from denoise_cli.pixels.canvas import Canvas, rounded
from denoise_cli.pixels.color import cosine_basis

# Version 2 adds "slants", and 3 a hyperstack's "channels". A profile gets the lowest that can hold it.
VERSION = 3
ProfileSource = Mapping[str, Any] | str | os.PathLike[str]

_MOST_BYTES = 1 << 24
_MOST_KNOTS = 16
_SPECTRUM_SIDE = 16
# The manual states this limit, in sigmas. This far above an empty field, photon noise of a usual gain has
# doubled.
_FAR_BEYOND = 20
# A spectrum's powers must lie in this range.
_POWERS = 1e-12, 1e6


@dataclass(frozen=True)
class Profile:
    dtype: str
    brightness: np.ndarray  # (C, K), rising
    sigmas: np.ndarray  # (C, K), at each brightness
    correlation: np.ndarray  # (C, C), between the channels
    spectra: np.ndarray | None  # (C, 16, 16) of the `cosine_basis` components, with means of 1; None if white
    slants: np.ndarray | None = None  # the same shape, as in a `NoiseModel`

    @classmethod
    def measured(cls, canvas: Canvas, model: NoiseModel, follows_places: bool = False) -> "Profile":
        brightness, sigmas = by_brightness(canvas, model, follows_places)
        usual = np.maximum(model.sigmas, 1e-150)
        correlation = model.covariance / np.outer(usual, usual)
        np.fill_diagonal(correlation, 1)
        spectra = slants = None
        if model.is_correlated:
            shares = (cosine_basis(canvas.channels) @ model.inverse_basis) ** 2
            spectra, slants = model.mixed_spectra(shares)
            variances = shares @ model.power.mean(axis=(1, 2)) + 1e-300
            spectra = (spectra / variances[:, None, None]).clip(*_POWERS)
        values = brightness * canvas.scale + canvas.offset
        return cls(canvas.image.dtype.name, values, sigmas * canvas.scale, correlation, spectra, slants)

    def as_json(self) -> dict[str, Any]:
        return {
            "version": 1 if self.slants is None else 2,
            "dtype": self.dtype,
            "brightness": rounded(self.brightness, 9),
            "sigma": rounded(self.sigmas, 6),
            "channel_correlation": rounded(self.correlation, 6),
            "spectra": None if self.spectra is None else rounded(self.spectra, 4),
        } | ({} if self.slants is None else {"slants": self.slants.round(4).tolist()})

    def check_suits(self, canvas: Canvas) -> list[str]:
        """Raise if the image has a different number of channels, and return any warnings."""
        if len(self.sigmas) != canvas.channels:
            raise ArgumentError(
                f"the profile is for {len(self.sigmas)} channel(s), but the image has {canvas.channels}"
            )
        if self.dtype != (dtype := canvas.image.dtype.name):
            return [
                f"the profile was measured on {self.dtype} values, and is applied unscaled to {dtype} ones"
            ]
        low, high, values = self.brightness.min(), self.brightness.max(), canvas.sampled_values
        margin = max(high - low, _FAR_BEYOND * self.sigmas.max())
        if not (values.size and margin) or np.mean((values < low - margin) | (values > high + margin)) < 0.01:
            return []
        return [
            f"the profile was measured at values from {low:.4g} to {high:.4g}, and this image goes far "
            "beyond them; if the noise follows the brightness, measure the profile on images like this one"
        ]

    def model_for(self, canvas: Canvas) -> NoiseModel:
        """Return the model for a canvas. A one-channel profile serves any number, such as a mosaic's four."""
        count = canvas.channels
        knots, curves = (
            np.broadcast_to(each, (count, each.shape[1])) / canvas.scale
            for each in (self.brightness - canvas.offset, self.sigmas)
        )
        curves = np.minimum(curves, 1e6)
        usual = np.array([np.interp(0, *curve) for curve in zip(knots, curves, strict=True)])
        usual = np.maximum(usual, 1e-2 * curves.max(axis=1))
        covariance = (self.correlation if len(self.sigmas) == count else np.eye(count)) * np.outer(
            usual, usual
        )
        model = constant_white(covariance, sample(canvas) if self.spectra is None else None)
        if model.kind == "none":
            return model
        gains = np.maximum((curves / np.maximum(usual, 1e-30)[:, None]) ** 2, 1e-4)
        model = replace(model, brightness=knots, gains=gains)
        if self.spectra is None:
            return replace(model, photons=fit_photons(list(zip(knots, curves**2, strict=True))))
        basis = cosine_basis(count)
        between = basis @ covariance @ basis.T
        variances = np.maximum(np.diag(between), 1e-6 * between.max())
        coupling = between / np.sqrt(np.outer(variances, variances))
        spectra = self.spectra * variances[:, None, None]
        slants = None if self.slants is None else np.broadcast_to(self.slants, spectra.shape)
        return replace(
            model, kind="correlated", basis=basis, spectra=spectra, coupling=coupling, slants=slants
        )


def merged(profiles: Sequence[Profile]) -> Profile:
    """Merge the profiles of several planes or files. Flat fields of different brightness form one curve."""
    if len({(each.dtype, len(each.sigmas)) for each in profiles}) > 1:
        raise ArgumentError("a profile needs images of one type and one number of channels")
    noisy = [each for each in profiles if each.sigmas.any()] or profiles[:1]
    points = np.concatenate([np.stack([each.brightness, each.sigmas]) for each in noisy], axis=2)
    brightness, sigmas = median_curve(points, min(points.shape[2], _MOST_KNOTS))
    coloured = [each.spectra for each in noisy if each.spectra is not None]
    spectra = np.mean(coloured, axis=0) if 2 * len(coloured) > len(noisy) else None
    correlation = np.mean([each.correlation for each in noisy], axis=0)
    odd = [
        each.spectra * each.slants for each in noisy if each.spectra is not None and each.slants is not None
    ]
    slants = np.sum(odd, axis=0) / np.sum(coloured, axis=0) if odd and spectra is not None else None
    return Profile(profiles[0].dtype, brightness, sigmas, correlation, spectra, slants)


def as_json(channels: Sequence[Profile]) -> dict[str, Any]:
    """Return the JSON form of a hyperstack's profiles, one per channel, or of one picture's profile."""
    stored = [each.as_json() for each in channels]
    return stored[0] if len(stored) == 1 else {"version": 3, "channels": stored}


def load_profile(source: ProfileSource) -> Profile:
    """Load the profile of one picture, or of one channel of a hyperstack."""
    profile, *others = load_channels(source)
    if others:
        raise ArgumentError(
            f"the profile is for a hyperstack of {1 + len(others)} channels, and this image is not one"
        )
    return profile


def load_channels(source: ProfileSource) -> list[Profile]:
    """Load each channel's profile from a file or from parsed JSON. Any fault raises `ArgumentError`."""
    if not isinstance(source, Mapping | str | os.PathLike):
        raise ArgumentError(f"profile must be a file's name or a dict, not {source!r}")
    try:
        fields = source if isinstance(source, Mapping) else _read(Path(source))
        if _version(fields) < 3:
            return [_parsed(fields)]
        if not isinstance(channels := fields.get("channels"), list) or not channels:
            raise _damaged("channels")
        return [_parsed(each) for each in channels]
    except ArgumentError as error:
        raise ArgumentError(f"{'profile' if isinstance(source, Mapping) else source}: {error}") from None


def _read(path: Path) -> Any:
    try:
        with path.open("rb") as file:
            return json.loads(file.read(_MOST_BYTES))  # given bytes, it handles a byte order mark and UTF-16
    except OSError as error:
        raise ArgumentError(f"the profile cannot be read: {error.strerror}") from None
    except json.JSONDecodeError as error:
        raise ArgumentError(f"the profile is damaged: it stops being JSON at line {error.lineno}") from None
    except (ValueError, RecursionError):
        raise ArgumentError("not a noise profile: it is not JSON text") from None


def _version(fields: Any) -> float:
    version = fields.get("version") if isinstance(fields, Mapping) else None
    if isinstance(version, bool) or not isinstance(version, int | float) or not version >= 1:
        raise ArgumentError('not a noise profile: it has no "version"')
    if version not in range(1, VERSION + 1):
        raise ArgumentError(
            f"the profile has version {version}, and this release reads 1 to {VERSION}; upgrade denoise"
        )
    return version


def _damaged(key: str) -> ArgumentError:
    return ArgumentError(f'the profile is damaged: "{key}" is missing or impossible')


def _parsed(fields: Any) -> Profile:
    version = _version(fields)

    def array(key: str, shape: tuple[int, ...] | None, least: float, most: float = 1e150) -> np.ndarray:
        try:
            values = np.array(fields[key], float)
        except (KeyError, TypeError, ValueError, OverflowError):
            raise _damaged(key) from None
        fits = values.shape == shape if shape else values.ndim == 2 and values.size
        if not (fits and ((values >= least) & (values <= most)).all()):
            raise _damaged(key)
        return values

    sigmas = array("sigma", None, 0)
    count, brightness = len(sigmas), array("brightness", sigmas.shape, -1e150)
    if (np.diff(brightness) < 0).any():
        raise _damaged("brightness")
    correlation = array("channel_correlation", (count, count), -1.001, 1.001)
    is_symmetric = np.allclose(correlation, correlation.T, atol=1e-3) and np.allclose(
        correlation.diagonal(), 1
    )
    if not is_symmetric or np.linalg.eigvalsh(correlation)[0] < -1e-3:
        raise _damaged("channel_correlation")
    if not isinstance(fields.get("dtype"), str):
        raise _damaged("dtype")
    is_white = fields.get("spectra", ...) is None
    shape = count, _SPECTRUM_SIDE, _SPECTRUM_SIDE
    spectra = None if is_white else array("spectra", shape, *_POWERS)
    slants = None if is_white or version == 1 else array("slants", shape, -1, 1)
    return Profile(fields["dtype"], brightness, sigmas, correlation, spectra, slants)
