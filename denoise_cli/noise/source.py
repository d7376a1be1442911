"""Where a method's noise model comes from: given sigmas, a profile, a box, or the blind estimate."""

from collections.abc import Callable

import numpy as np

from denoise_cli.arguments import (
    LEAST_REGION,
    ArgumentError,
    Assume,
    Region,
    check_region_fits,
    parse_assume,
    parse_region,
)
from denoise_cli.noise.estimation.blind import estimate_noise, given_noise
from denoise_cli.noise.estimation.region import noise_in_region
from denoise_cli.noise.estimation.sensor import sensor_noise
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.profile import ProfileSource, load_profile
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress


class NoiseSource:
    """What the user said about the noise."""

    def __init__(
        self,
        profile: ProfileSource | None,
        assume: Assume | None,
        region: Region | None,
        sigmas: Callable[[Canvas], np.ndarray] | None = None,
    ) -> None:
        if profile is not None and region is not None:
            raise ArgumentError("profile and noise_region each replace the estimate, so give only one")
        self.profile = None if profile is None else load_profile(profile)
        self._sigmas = sigmas
        self._region = None if region is None else parse_region("noise_region", region)
        self.assumes_noise = "noise" in parse_assume("assume", assume) or region is not None
        """Whether the user asserts that the whole frame has noise."""

    @property
    def is_blind(self) -> bool:
        return self.is_measured and not self.assumes_noise

    @property
    def is_measured(self) -> bool:
        """Whether the model comes from the blind estimate, even if the user asserts that there is noise."""
        return not (self.profile or self._region or self._sigmas)

    @property
    def is_given(self) -> bool:
        """Whether the user gave the sigmas as numbers, and so asked for exactly that filter."""
        return self._sigmas is not None

    def check_suits(self, canvas: Canvas) -> list[str]:
        """Raise if the region or the profile cannot apply to this image, and return any warnings."""
        if self._region:
            check_region_fits(self._region, canvas.width, canvas.height)
        return self.profile.check_suits(canvas) if self.profile else []

    def model_for(
        self, canvas: Canvas, is_mosaic: bool = False, progress: Progress | None = None
    ) -> NoiseModel:
        """Return the noise model. If `is_mosaic`, the canvas holds the four planes of the user's image."""
        if self._sigmas:
            return given_noise(canvas, self._sigmas(canvas))
        if self.profile:
            return self.profile.model_for(canvas)
        if self._region is None:
            measured = sensor_noise(canvas) if is_mosaic else None
            return measured or estimate_noise(canvas, self.assumes_noise, progress)
        (left, top, width, height), binning = self._region, 2 if is_mosaic else 1
        window = Window(*(edge // binning for edge in (top, top + height, left, left + width)))
        if min(window.shape) < LEAST_REGION:
            raise ArgumentError(f"in a mosaic, the noise region needs {binning * LEAST_REGION} pixels a side")
        return noise_in_region(canvas, window)
