"""The blend in PyTorch, with its batches and its loss."""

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
_RATES = 0.004, 0.002
_FIRST_BIAS = -1.0  # of `g`, which then starts at 0.15
_FAR_MOVE, _REAL_PART = 2.5, 1.0  # in sigmas: what the engine took from a point, and the truth's share of it
_OUTLIER = 4.0  # in sigmas: the noise of a pixel that may be left as a speck
_MISREAD = 1.25  # noise of up to so many sigmas was misread, and the blend may remove it
_QUARTILE = NormalDist().inv_cdf(0.75)
_WHITE = 1e-3  # a coarseness that is only rounding
# A real picture is not quite a simulated one, so reshaping the engine's result has a price of its own.
_LOSS_WEIGHTS = {"error": 1, "lost points": 2, "specks": 2, "smoothing": 0.15, "sharpening": 1}
_HAS_BFLOAT16 = torch.cpu.get_capabilities().get("avx512_bf16", False)


def _batch(examples: np.ndarray, rng: np.random.Generator) -> list[Tensor]:
    """Random crops, all turned and mirrored alike, and with the signs of chroma chosen anew."""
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
    lack += _unread_share((removed - lack) * inverses) * (removed - lack)
    side, noise = np.sign(removed), removed - lack
    points = side * ((side * removed > _FAR_MOVE * sigmas) & (side * lack > _REAL_PART * sigmas))
    # Only a camera's bright outliers count: elsewhere they look like stars, which win.
    is_camera = conditions[:, architecture.CHROMA_COARSENESS, None] > _WHITE
    is_outlier = np.where(is_camera, np.abs(noise), -noise) > _OUTLIER * sigmas
    return [torch.from_numpy(each) for each in (inputs, conditions, bands, lack, points, is_outlier)]


def _unread_share(noise: np.ndarray) -> np.ndarray:
    """By crop and component: the share of the noise, given over sigma, that is to count as picture.

    Where the estimate is in doubt it reads low on purpose. A blend that made up for that would also wipe
    out fine texture, which looks the same.
    """
    samples = np.abs(noise[..., ::3, ::3]).reshape(*noise.shape[:2], -1)
    deviations = np.partition(samples, middle := samples.shape[2] // 2)[..., middle, None, None] / _QUARTILE
    return 1 - (_MISREAD / np.maximum(deviations, _MISREAD)) ** 2


def _with_blurs(planes: np.ndarray, count: int) -> np.ndarray:
    """The planes, followed by their blurs along a new first axis."""
    out = np.empty((1 + count, *planes.shape), np.float32)
    out[0] = planes
    for at in np.ndindex(planes.shape[:2]):
        out[1:, *at] = blurs_of(planes[at], count)
    return out


def _gains(layers: TorchLayers, inputs: Tensor, conditions: Tensor) -> Tensor:
    """At half size, as (bands, examples, luma and chroma, rows, columns)."""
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
    """Bilinearly, as two products of matrices, whose gradient is far quicker than that of `interpolate`."""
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
    """The squared error over the engine's; its part at points that are put back too little; the prices."""
    gains = _gains(layers, inputs, conditions)
    luma, chroma = (_doubled(each) for each in gains.split(1, dim=2))
    left = lack - torch.cat([(luma * bands[:, :, :1]).sum(0), (chroma * bands[:, :, 1:]).sum(0)], 1)
    h, powers = gains[len(SPACINGS) :], functional.avg_pool3d(bands[len(SPACINGS) :].square(), (1, 2, 2))
    powers = torch.stack([powers[:, :, 0], powers[:, :, 1:].sum(2)], 2)
    prices = [(each.relu().square() * powers).mean() * 2 * len(h) for each in (h, -h)]
    squares, lost = left.square(), (left * points).relu().square()
    return torch.stack([*(3 * it.mean() for it in (squares, lost, squares * is_outlier)), *prices])


def fit(examples: np.ndarray, steps: int, checkpoint: Path) -> TorchLayers:
    layers = TorchLayers()
    _losses(layers, *_batch(examples, np.random.default_rng(0)))  # makes the parameters
    with torch.no_grad():
        layers.weights["gains"] *= 0.1
        layers.biases["gains"].view(2, 2, -1)[:, 0] = _FIRST_BIAS

    def losses_at(step: int) -> Tensor:
        return _losses(layers, *_batch(examples, np.random.default_rng([torch.initial_seed(), step])))

    optimise(layers, ("gains", "conditions.inner"), _RATES, losses_at, _LOSS_WEIGHTS, steps, checkpoint)
    return layers
