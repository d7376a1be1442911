"""The noise of an image as a report."""

import numpy as np

from denoise_cli.arguments import Report
from denoise_cli.methods.auto import describe, without_impulses
from denoise_cli.noise.impulses import survey_impulses
from denoise_cli.noise.model import FREQUENCIES
from denoise_cli.noise.survey import survey_noise
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.pool import cores

_RINGS = np.array([0, 1, 2, 4, 6, 8, 10, 12, 14, 16, 18]) / 32


def estimate(image: np.ndarray, *, valid: np.ndarray | None = None, jobs: int | None = None) -> Report:
    """The blind noise model that `auto` uses, in the image's own values. docs/api.md lists the keys."""
    canvas = Canvas(image, valid)
    with cores(jobs):
        impulses = survey_impulses(canvas)
        canvas = without_impulses(canvas, impulses)
        model = survey_noise(canvas)

    sigmas = np.maximum(model.sigmas, 1e-150)
    # Each channel's mixture of the components' spectra, scaled to its own variance.
    to_channels = model.inverse_basis**2
    to_channels *= (sigmas**2 / np.maximum(to_channels @ model.power.mean(axis=(1, 2)), 1e-300))[:, None]
    neighbours = model.autocovariances(2)
    radius = np.hypot(FREQUENCIES[:, None], FREQUENCIES)
    rings = [np.digitize(radius, _RINGS) == ring for ring in range(1, len(_RINGS))]
    by_ring = np.array([model.power[:, ring].mean(axis=1) for ring in rings]).T
    correlation = model.covariance / np.outer(sigmas, sigmas)
    np.fill_diagonal(correlation, 1)
    sigma = canvas.in_own_units(model.sigmas)
    return {
        "noise": model.kind,
        "sigma": sigma,
        "brightness": canvas.in_own_units(model.brightness + canvas.offset / canvas.scale),
        "sigma_by_brightness": canvas.in_own_units(model.sigmas[:, None] * np.sqrt(model.gains)),
        "channel_correlation": correlation.round(4).tolist(),
        "neighbor_correlation": (to_channels @ (neighbours[:, 0, 1] + neighbours[:, 1, 0]) / 2 / sigmas**2)
        .round(4)
        .tolist(),
        "frequency": [round(float(radius[ring].mean()), 4) for ring in rings],
        "sigma_by_frequency": canvas.in_own_units(np.sqrt(to_channels @ by_ring)),
        "impulse_kind": impulses.kind,
        "impulse_share": round(impulses.share, 6),
        "summary": describe(impulses, model, sigma),
    }
