"""The noise of an image as a report."""

import numpy as np

from denoise_cli.arguments import Assume, Region, Report
from denoise_cli.methods.auto.fill import without_fill
from denoise_cli.methods.auto.holes import without_holes
from denoise_cli.methods.auto.impulses import without_impulses
from denoise_cli.methods.summaries import describe, how_to_overrule
from denoise_cli.noise.estimation.impulses import estimate_impulses
from denoise_cli.noise.model import CELL, FREQUENCIES, NoiseModel, median_curve
from denoise_cli.noise.profile import Profile
from denoise_cli.noise.source import NoiseSource
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.runtime.pool import cores

_RINGS = np.array([0, 1, 2, 4, 6, 8, 10, 12, 14, 16, 18]) / 32
_MAP_SIDE = 96
_PLACES_A_KNOT, _MOST_KNOTS = 16, 10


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
    """The noise model that `auto` uses, in the image's own values. docs/api.md lists the keys."""
    source = NoiseSource(None, assume, noise_region)
    with cores(jobs):
        canvas = without_holes(without_fill(Canvas(image, valid)))
        source.check_suits(canvas)
        impulses = estimate_impulses(canvas)
        canvas = without_impulses(canvas, impulses)
        model = source.model_for(canvas)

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
    knots, curves, by_place = model.brightness, model.sigmas[:, None] * np.sqrt(model.gains), None
    if sigma_map or model.local_levels is not None:
        values, by_place = _on_a_grid(canvas, model)
        if model.local_levels is not None and (model.gains == 1).all() and by_place.any():
            knots, curves = _by_brightness(values, by_place)
    report = {
        "noise": model.kind,
        "sigma": sigma,
        "noisy_share": round(model.noisy_share, 4),
        "brightness": canvas.in_own_units(knots + canvas.offset / canvas.scale),
        "sigma_by_brightness": canvas.in_own_units(curves),
        "channel_correlation": correlation.round(4).tolist(),
        "neighbor_correlation": (to_channels @ (neighbours[:, 0, 1] + neighbours[:, 1, 0]) / 2 / sigmas**2)
        .round(4)
        .tolist(),
        "frequency": [round(float(radius[ring].mean()), 4) for ring in rings],
        "sigma_by_frequency": canvas.in_own_units(np.sqrt(to_channels @ by_ring)),
        "impulse_kind": impulses.kind,
        "impulse_share": round(impulses.share, 6),
        "summary": describe(impulses, model, sigma) + (how_to_overrule(model) if source.is_blind else ""),
    }
    if sigma_map and by_place is not None:
        report["sigma_map"] = canvas.in_own_units(np.sqrt(np.mean(by_place**2, axis=0)))
    if profile:
        report["profile"] = Profile.of(canvas, model, knots, curves).as_json()
    return report


def _on_a_grid(canvas: Canvas, model: NoiseModel) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's local mean and deviation at evenly spaced places, both as (C, down, across)."""
    step = max(-(-max(canvas.height, canvas.width) // _MAP_SIDE), CELL)
    rows, columns = (np.arange(0, side, step) for side in (canvas.height, canvas.width))

    def means_along(row: int) -> np.ndarray:
        strip = canvas.read(canvas.whole._replace(top=row, bottom=row + CELL)).mean(axis=1)
        return strip.take(columns[:, None] + np.arange(CELL), axis=1, mode="clip").mean(axis=2)

    values = np.stack([means_along(row) for row in rows], axis=1)
    levels = np.broadcast_to(model.local_levels_at(rows, columns)[0], values.shape)
    shares = model.inverse_basis**2 * model.power.mean(axis=(1, 2)) + 1e-300
    by_place = np.tensordot(shares / shares.sum(axis=1, keepdims=True), levels**2, 1)
    return values, model.sigmas[:, None, None] * np.sqrt(by_place * model.gains_at(values))


def _by_brightness(values: np.ndarray, sigmas: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """(C, K) knots, and the median deviation at each among the noisy places."""
    noisy = sigmas.any(axis=0)
    both = np.stack([values[:, noisy], sigmas[:, noisy]])
    return median_curve(both, min(1 + both.shape[2] // _PLACES_A_KNOT, _MOST_KNOTS))
