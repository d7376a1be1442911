"""Combine the direct measurement of white noise with the network's estimate.

The measurement is more precise, but it mistakes texture for noise and does not vary with position. So it is
used where the two differ by no more than the network's expected error, and the network's estimate takes over
beyond that.
"""

from dataclasses import replace

import numpy as np

from denoise_cli.noise.estimation.bands import on_principal_axes
from denoise_cli.noise.estimation.blocks import Blocks
from denoise_cli.noise.estimation.flat_spots import flat_spot_model
from denoise_cli.noise.estimation.noise_map import NoiseMap
from denoise_cli.noise.estimation.white import constant_white, fine_power, white_model
from denoise_cli.noise.model import NoiseModel
from denoise_cli.pixels.blur import blurred, dilated

# These two were set by hand on the sets of docs/performance.md.
# A measurement needs at least this many calm blocks.
_LEAST_BLOCKS = 12
# A block is calm if its finest power is less than this many times the network's estimate of the variance.
_MOST_EXCESS = 2.2

# docs/internals/auto.md states the remaining limits. Two levels agree if their logarithms differ by at most
# `_TOLERANCE` plus `_TOLERATED_ERRORS` times the network's expected error.
_TOLERANCE, _TOLERATED_ERRORS = 0.1, 1.5
# The measurement is rejected if it disagrees with the network in more than this share of the noisy cells.
_MOST_DISAGREEING = 0.1
# Noise is uniform if the 90th percentile of its level is at most this many times the 10th.
_MOST_UNEVENNESS = 2.0
# The network is sure up to this expected error. It reports no smaller one where blocks are calm.
_CONFIDENT_ERROR = 0.12


def weighed_white(blocks: Blocks, noise_map: NoiseMap) -> NoiseModel:
    """Return the white-noise model that combines both estimates. `blocks` must lie in the noisy area."""
    errors = _medians(noise_map.errors, noise_map)
    model, is_exact = _measured(blocks, noise_map, errors)
    if model is None or model.kind == "none":
        return _network_model(blocks, noise_map)
    expected = noise_map.by_view(model.sigmas[:, None, None] * np.sqrt(model.gains_at(noise_map.means)))
    gaps = np.log((noise_map.levels + noise_map.floors) / (expected + noise_map.floors)).astype(np.float32)
    frame, tolerances = _medians(gaps, noise_map), _TOLERANCE + _TOLERATED_ERRORS * noise_map.errors
    local = blurred(gaps - frame[:, None, None], 1.0)
    inside = ~dilated(noise_map.confidence.max(axis=0) < 1, 3)
    disagrees = (np.abs(local) > tolerances)[:, inside]
    if not is_exact and disagrees.sum() > _MOST_DISAGREEING * disagrees.size:
        return _network_model(blocks, noise_map)

    # Texture can only inflate the measurement, and stars or strokes can only inflate the network's estimate,
    # so the lower of the two is used.
    factors = np.ones(len(errors))
    levels = np.exp(_shrunk_gaps(np.minimum(local, 0), 2 * tolerances)) * noise_map.confidence
    if not is_exact:
        factors = np.exp(_shrunk_gaps(np.minimum(frame, 0), errors)) * _medians(
            noise_map.level_factor, noise_map
        )
        factors *= _texture_discount(noise_map)
    return _with_local_levels(_with_channels_scaled(model, factors, blocks), levels)


def _measured(blocks: Blocks, noise_map: NoiseMap, errors: np.ndarray) -> tuple[NoiseModel | None, bool]:
    """Measure the noise in calm blocks or in flat spots of print. Also return whether the result is certain.

    It is certain if the flat spots agree, and either the network is unsure or the noise is clipped, which the
    network cannot allow for.
    """
    in_blocks = _in_calm_blocks(blocks, noise_map, errors)
    if (in_blocks and _beats_flat_spots(in_blocks, blocks, errors)) or not blocks.count:
        return in_blocks, False
    in_spots = flat_spot_model(blocks)
    if in_spots is None or not _is_even(blocks, noise_map):
        return in_blocks, False
    is_exact = bool(errors.max() > _CONFIDENT_ERROR or in_spots.clipping)
    if in_blocks is None or in_spots.clipping:
        return in_spots, is_exact
    is_lower = (1 + _TOLERANCE) * in_blocks.sigmas.sum() < in_spots.sigmas.sum()
    return in_blocks if is_lower else in_spots, is_exact


def _in_calm_blocks(blocks: Blocks, noise_map: NoiseMap, errors: np.ndarray) -> NoiseModel | None:
    # Letters and stars also have power at the finest frequencies, and would be mistaken for noise.
    ceilings = _MOST_EXCESS * noise_map.at(blurred(noise_map.levels**2, 0.7), blocks)
    excess = noise_map.by_view(np.sqrt(fine_power(blocks))) ** 2 / (ceilings + 1e-30)
    has_network_estimate = np.isfinite(errors)
    calm = blocks.only((np.median(excess * has_network_estimate[:, None], axis=0) < 1) & ~blocks.hold_a_spike)
    if calm.count < _LEAST_BLOCKS:
        return None
    return white_model(calm, is_independent=len(errors) > 2 and not has_network_estimate.all())


def _beats_flat_spots(model: NoiseModel, blocks: Blocks, errors: np.ndarray) -> bool:
    """Return whether the model from blocks is better than one from flat spots.

    It is better if it follows the brightness, or if several channels let it recognise texture by its presence
    in all of them. A brightness curve is not trusted where the network is unsure: no block is calm then, and
    strokes make some blocks both darker and rougher, which imitates a curve.
    """
    has_curve = model.gains.max() > _MOST_UNEVENNESS * model.gains.min() and errors.max() <= _CONFIDENT_ERROR
    knows_more = len(model.basis) > 1 or has_curve
    return bool(model.photons or (knows_more and blocks.clipped.mean() < 0.5))


def _is_even(blocks: Blocks, noise_map: NoiseMap) -> bool:
    low, high = np.quantile(noise_map.at(noise_map.levels, blocks), (0.1, 0.9), axis=1)
    return not np.any(high > _MOST_UNEVENNESS * low)


def _network_model(blocks: Blocks, noise_map: NoiseMap) -> NoiseModel:
    usual, levels = noise_map.trusted_sigmas()
    silent = NoiseModel.silent(len(usual))
    spectra = (usual * _texture_discount(noise_map))[:, None, None].astype(float) ** 2
    model = replace(silent, kind="white", basis=noise_map.basis, spectra=spectra, local_levels=levels[None])
    return model if noise_map.is_colour else on_principal_axes(model, blocks)


def _texture_discount(noise_map: NoiseMap) -> np.ndarray:
    """Return a factor for each view that lowers the level where the network is unsure.

    Fine texture, such as grass, resembles white noise and raises the network's expected error.
    """
    errors = np.nan_to_num(_medians(noise_map.errors, noise_map), posinf=0)
    return np.exp(-2 * np.maximum(errors - _CONFIDENT_ERROR, 0))


def _shrunk_gaps(gaps: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Shrink the gaps with a soft threshold at `errors`.

    Almost nothing is left of a gap within the error, half of one that equals it, and all of a wide one.
    """
    excess = np.square(np.square(gaps / errors))
    return gaps * excess / (1 + excess)


def _medians(values: np.ndarray, noise_map: NoiseMap) -> np.ndarray:
    """Return each view's median over the cells that most surely have noise."""
    views = zip(values, noise_map.confidence, strict=True)
    return np.array([np.median(each[confidence >= confidence.max() / 2]) for each, confidence in views])


def _with_channels_scaled(model: NoiseModel, factors: np.ndarray, blocks: Blocks) -> NoiseModel:
    """Scale the sigmas by one factor, or by one per channel. The basis is refitted, using busy blocks too."""
    factors = np.broadcast_to(factors, len(model.basis))
    scaled = constant_white(model.covariance * np.outer(factors, factors), blocks)
    clipping = model.clipping and replace(model.clipping, sigmas=model.clipping.sigmas * factors)
    photons = model.photons and replace(
        model.photons, step=model.photons.step * np.maximum(factors, 1e-3) ** 2
    )
    return replace(scaled, brightness=model.brightness, gains=model.gains, clipping=clipping, photons=photons)


def _with_local_levels(model: NoiseModel, levels: np.ndarray) -> NoiseModel:
    if np.abs(levels - 1).max() < 0.05 or model.kind == "none":
        return model
    return replace(model, local_levels=(levels if len(levels) == 1 else model.by_component(levels**2))[None])
