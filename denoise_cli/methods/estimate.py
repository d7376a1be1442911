"""Reports the noise of an image by running `auto`'s pipeline as far as the noise estimate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.arguments import Assume, Region, Report
from denoise_cli.methods.auto.driver import auto_method
from denoise_cli.methods.pipeline.plan import Plan
from denoise_cli.methods.pipeline.report import (
    by_own_channel,
    hints,
    in_own_values,
    kinds_report,
    noise_report,
    what_was_found,
)
from denoise_cli.methods.pipeline.stages import Pipeline, Prepared, Sample, Source
from denoise_cli.noise.grid import on_a_grid
from denoise_cli.noise.model import FREQUENCIES, median_curve
from denoise_cli.noise.profile import Profile
from denoise_cli.pixels.canvas import Canvas, rounded
from denoise_cli.runtime.pool import Progress, cores

# These are the edges of the rings in which the spectrum is averaged, in cycles per pixel.
_RINGS = np.array([0, 1, 2, 4, 6, 8, 10, 12, 14, 16, 18]) / 32


def estimate(
    image: np.ndarray,
    *,
    valid: np.ndarray | None = None,
    jobs: int | None = None,
    sigma_map: bool = False,
    profile: bool = False,
    assume: Assume | None = None,
    noise_region: Region | None = None,
) -> Report:
    """Describe the noise model that `auto` uses, in the image's own units. docs/api.md lists the keys."""
    method = estimate_method(sigma_map, profile, assume, noise_region)
    with cores(jobs):
        return method(Source(Canvas(image, valid)), None, [], None)[1]


def estimate_method(
    sigma_map: bool = False,
    profile: bool = False,
    assume: Assume | None = None,
    noise_region: Region | None = None,
) -> "_Estimate":
    return _Estimate(auto_method(assume=assume, noise_region=noise_region).pipeline, sigma_map, profile)


@dataclass(frozen=True)
class _Estimate:
    """A `StackMethod` that returns the image unchanged, with a report on its noise."""

    pipeline: Pipeline
    wants_map: bool
    wants_profile: bool

    def plan(self, sample: Sample) -> Plan | None:
        return self.pipeline.survey(sample)[0]

    def __call__(
        self, source: Source, plan: Plan | None, neighbours: Sequence[Source], progress: Progress | None
    ) -> tuple[np.ndarray, Report]:
        if plan is None:
            plan, [frame] = self.pipeline.survey([[source]])
        else:
            frame = self.pipeline.prepare(source, plan)
        report, profile = noise_report(frame) | kinds_report(plan, frame), _profile_of(frame)
        report["brightness"], report["sigma_by_brightness"] = map(
            rounded, (profile.brightness, profile.sigmas)
        )
        report["channel_correlation"] = profile.correlation.round(4).tolist()
        report |= _by_frequency(frame, np.array(report["sigma"]))
        report["summary"] = what_was_found(frame, report) + hints(self.pipeline, frame, report)
        if self.wants_map:
            canvas, (values, sigmas) = frame.canvas, on_a_grid(frame.canvas, frame.model)
            sigmas = in_own_values(
                frame, values * np.float64(canvas.scale) + canvas.offset, sigmas * canvas.scale
            )[1]
            report["sigma_map"] = rounded(np.sqrt(np.mean(sigmas**2, axis=0)))
        if self.wants_profile:
            report["profile"] = profile.as_json()
        return source.canvas.image, report


def _profile_of(frame: Prepared) -> Profile:
    """Return the noise profile in the units and channels of the original image."""
    is_curved = not frame.steps.keys().isdisjoint(("hdr", "linear", "render"))
    profile = Profile.measured(frame.canvas, frame.model, follows_places=is_curved)
    brightness, sigmas = in_own_values(frame, profile.brightness, profile.sigmas)
    profile = replace(profile, dtype=frame.original.image.dtype.name, brightness=brightness, sigmas=sigmas)
    if len(sigmas) == frame.original.channels:
        return profile
    # The four channels of a mosaic come from one sensor, so they share one noise curve.
    brightness, sigmas = median_curve(np.reshape([brightness, sigmas], (2, 1, -1)), sigmas.shape[1])
    spectra = None if profile.spectra is None else profile.spectra.mean(axis=0, keepdims=True)
    return Profile(profile.dtype, brightness, sigmas, np.eye(1), spectra)


def _by_frequency(frame: Prepared, sigmas: np.ndarray) -> Report:
    model = frame.model
    # Each channel's spectrum is a weighted sum of the components' spectra, scaled to a variance of 1.
    to_channels = model.inverse_basis**2
    to_channels /= np.maximum(to_channels @ model.power.mean(axis=(1, 2)), 1e-300)[:, None]
    to_channels = by_own_channel(frame, np.sqrt(to_channels)) ** 2
    near, radius = model.autocovariances(2), np.hypot(FREQUENCIES[:, None], FREQUENCIES)
    rings = [np.digitize(radius, _RINGS) == ring for ring in range(1, len(_RINGS))]
    by_ring = np.array([model.power[:, ring].mean(axis=1) for ring in rings]).T
    return {
        "neighbor_correlation": (to_channels @ (near[:, 0, 1] + near[:, 1, 0]) / 2).round(4).tolist(),
        "frequency": [round(float(radius[ring].mean()), 4) for ring in rings],
        "sigma_by_frequency": rounded(sigmas[:, None] * np.sqrt(to_channels @ by_ring)),
    }
