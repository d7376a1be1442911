"""The blend in PyTorch, with its batches and its loss function."""

from pathlib import Path
from statistics import NormalDist

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from denoise_cli.methods.lowrank.blend import architecture
from denoise_cli.methods.lowrank.blend.architecture import GAINS, SPACINGS
from denoise_cli.methods.lowrank.blend.bands import blurs_of, fill_inputs, inverses_of, limit_bands
from denoise_cli.noise.model import LEVEL_CELL
from denoise_cli.pixels.resample import enlarged
from training.blend.examples import SIDE
from training.layers import TorchLayers
from training.optimiser import optimise

_BATCH, _CROP = 32, 48
_LEARNING_RATES = 0.004, 0.002
_INITIAL_BIAS = -1.0  # With this initial bias, the gains `g` start at 0.15.
# A pixel counts as a lost point if the engine removed more than `_POINT_REMOVED` sigmas from it.
# The ground truth must also show that more than `_POINT_SIGNAL` sigmas of that were signal.
_POINT_REMOVED, _POINT_SIGNAL = 2.5, 1.0
_OUTLIER = 4.0  # A pixel with more than this many sigmas of noise risks being left as a speck.
# Noise of up to this multiple of sigma counts as underestimated, and the blend may remove it.
_MAX_UNDERESTIMATE = 1.25
_QUARTILE = NormalDist().inv_cdf(0.75)
_MAX_WHITE_COARSENESS = 1e-3  # Coarseness below this is only rounding error, so the noise is white.
# Real pictures differ from simulated ones, so smoothing or sharpening the engine's result is penalised too.
_LOSS_WEIGHTS = {"error": 1, "lost points": 2, "specks": 2, "smoothing": 0.15, "sharpening": 1}
_HAS_BFLOAT16 = torch.cpu.get_capabilities().get("avx512_bf16", False)


def _batch(examples: np.ndarray, rng: np.random.Generator) -> list[Tensor]:
    """Return a batch of random crops, all with the same random flips, transposition and signs of chroma."""
    chosen = rng.integers(len(examples), size=_BATCH)
    corners = LEVEL_CELL * rng.integers((SIDE - _CROP) // LEVEL_CELL + 1, size=(_BATCH, 2))
    (down, across), is_turned = rng.choice([-1, 1], 2), rng.random() < 0.5

    def grid(name: str, cell: int = 1) -> np.ndarray:
        field, side = np.asarray(examples[name]), _CROP // cell
        crops = [
            field[at, :, y:, x:][:, :side, :side] for at, (y, x) in zip(chosen, corners // cell, strict=True)
        ]
        values = torch.from_numpy(np.array(crops)).float().numpy()[..., ::down, ::across]
        return np.ascontiguousarray(values.mT if is_turned else values)

    signs = np.array([1, *rng.choice([-1, 1], 2)], np.float32)[:, None, None]
    result, removed, lack = (grid(name) * signs for name in ("result", "removed", "lack"))
    sigmas = enlarged(grid("sigmas", LEVEL_CELL), LEVEL_CELL, (_CROP, _CROP))
    inverses, inputs = inverses_of(sigmas), np.empty((*sigmas.shape, 2), np.float32)
    r, e = _with_blurs(result, len(SPACINGS)), _with_blurs(removed * inverses, len(SPACINGS) - 1)
    noisy, rows, smooth, by_row = (
        each.reshape(-1, _CROP) for each in (result + removed, result, r[-1], inverses)
    )
    fill_inputs(noisy, rows, smooth, by_row, inputs.reshape(-1, _CROP, 2))
    conditions = np.array(examples["conditions"][chosen])[..., None, None]
    bands = np.empty((GAINS, *sigmas.shape), np.float32)
    e[:-1] -= e[1:]
    np.multiply(e, sigmas, out=bands[: len(e)])
    limit_bands(np.subtract(r[1:], r[:-1], out=bands[len(e) :]).reshape(len(SPACINGS), -1), sigmas.ravel())
    lack += _unestimated_share((removed - lack) * inverses) * (removed - lack)
    side, noise = np.sign(removed), removed - lack
    points = side * ((side * removed > _POINT_REMOVED * sigmas) & (side * lack > _POINT_SIGNAL * sigmas))
    # Bright outliers count only in camera noise. Elsewhere they look like stars, which must be kept.
    is_camera = conditions[:, architecture.CHROMA_COARSENESS, None] > _MAX_WHITE_COARSENESS
    is_outlier = np.where(is_camera, np.abs(noise), -noise) > _OUTLIER * sigmas
    return [torch.from_numpy(each) for each in (inputs, conditions, bands, lack, points, is_outlier)]


def _unestimated_share(noise: np.ndarray) -> np.ndarray:
    """Return the fraction of the noise that counts as signal, for each crop and component.

    `noise` is in units of the estimated sigma. An uncertain estimate is deliberately low, and a blend that
    compensated for this would also erase fine texture, which looks the same.
    """
    samples = np.abs(noise[..., ::3, ::3]).reshape(*noise.shape[:2], -1)
    deviations = np.partition(samples, middle := samples.shape[2] // 2)[..., middle, None, None] / _QUARTILE
    return 1 - (_MAX_UNDERESTIMATE / np.maximum(deviations, _MAX_UNDERESTIMATE)) ** 2


def _with_blurs(planes: np.ndarray, count: int) -> np.ndarray:
    """Return the planes and their `count` successive blurs, stacked along a new first axis."""
    out = np.empty((1 + count, *planes.shape), np.float32)
    out[0] = planes
    for at in np.ndindex(planes.shape[:2]):
        out[1:, *at] = blurs_of(planes[at], count)
    return out


def _gains(layers: TorchLayers, inputs: Tensor, conditions: Tensor) -> Tensor:
    """Return the gains at half size, with axes (bands, examples, luma and chroma, rows, columns)."""
    is_colour, is_fast = (conditions[:, at, None] for at in (architecture.IS_COLOUR, architecture.IS_FAST))
    layers.presence = {"chroma": is_colour.bool(), "last4.outer": ~is_fast.bool()}
    with torch.autocast("cpu", enabled=_HAS_BFLOAT16):
        detail = architecture.detail_of(layers, inputs.permute(1, 0, 4, 2, 3).unbind())
        summary = architecture.summary_of(layers, detail, architecture.offsets_of(layers, conditions))
        numbers = architecture.gains_of(layers, detail, architecture.context_of(layers, summary, False))
    numbers = numbers.unflatten(1, (2, GAINS)).movedim(2, 0).contiguous().float()
    g, h = (numbers * torch.rsqrt(1 + numbers**2)).chunk(2)
    return torch.cat([(1 + g) / 2, h])


def _doubled(grid: Tensor) -> Tensor:
    """Upsample bilinearly by two matrix products, which differentiate far faster than `interpolate`."""
    down, across = (
        functional.interpolate(torch.eye(side)[None], scale_factor=2, mode="linear")[0]
        for side in grid.shape[-2:]
    )
    return down.T @ grid @ across


def _losses(
    layers: TorchLayers,
    inputs: Tensor,
    conditions: Tensor,
    bands: Tensor,
    lack: Tensor,
    points: Tensor,
    is_outlier: Tensor,
) -> Tensor:
    """Return the terms of the loss, in the order of `_LOSS_WEIGHTS`.

    They are the squared error relative to the engine's, its part at lost points that are restored too little,
    its part at outliers, and the penalties for smoothing and for sharpening.
    """
    gains = _gains(layers, inputs, conditions)
    luma, chroma = (_doubled(each) for each in gains.split(1, dim=2))
    left = lack - torch.cat([(luma * bands[:, :, :1]).sum(0), (chroma * bands[:, :, 1:]).sum(0)], 1)
    h, powers = gains[len(SPACINGS) :], functional.avg_pool3d(bands[len(SPACINGS) :].square(), (1, 2, 2))
    powers = torch.stack([powers[:, :, 0], powers[:, :, 1:].sum(2)], 2)
    penalties = [(each.relu().square() * powers).mean() * 2 * len(h) for each in (h, -h)]
    squares, lost = left.square(), (left * points).relu().square()
    return torch.stack([*(3 * it.mean() for it in (squares, lost, squares * is_outlier)), *penalties])


def fit(examples: np.ndarray, steps: int, checkpoint: Path) -> TorchLayers:
    layers = TorchLayers()
    _losses(layers, *_batch(examples, np.random.default_rng(0)))  # The first call creates the parameters.
    with torch.no_grad():
        layers.weights["gains"] *= 0.1
        layers.biases["gains"].view(2, 2, -1)[:, 0] = _INITIAL_BIAS

    def losses_at(step: int) -> Tensor:
        return _losses(layers, *_batch(examples, np.random.default_rng([torch.initial_seed(), step])))

    optimise(
        layers, ("gains", "conditions.inner"), _LEARNING_RATES, losses_at, _LOSS_WEIGHTS, steps, checkpoint
    )
    return layers
