"""The blend in PyTorch, with its batches and its loss."""

from collections.abc import Callable
from itertools import pairwise
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from denoise_cli.methods.lowrank.blend import architecture
from denoise_cli.methods.lowrank.blend.architecture import HIGHEST_BAND, SPACINGS
from denoise_cli.methods.lowrank.blend.bands import blurs_of, fill_inputs, inverses_of
from denoise_cli.noise.model import LEVEL_CELL
from denoise_cli.pixels.resample import enlarged
from training.blend.examples import SIDE
from training.layers import TorchLayers
from training.optimiser import optimise

_BATCH, _CROP = 32, 48
_RATES = 0.004, 0.002
_FIRST_BIAS = -1.0  # of `g`, which then starts at 0.15
_FAR_MOVE, _REAL_PART = 2.5, 1.0  # in sigmas: what the engine took from a point, and the truth's share of it
# A real picture is not quite a simulated one, so reshaping the engine's result has a price of its own.
_LOSS_WEIGHTS = {"error": 1, "lost points": 2, "smoothing": 0.15, "sharpening": 1}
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
    return [torch.from_numpy(each) for each in (inputs, conditions, r, e, sigmas, lack)]


def _with_blurs(planes: np.ndarray, count: int) -> np.ndarray:
    """The planes, followed by their blurs along a new first axis."""
    out = np.empty((1 + count, *planes.shape), np.float32)
    out[0] = planes
    for at in np.ndindex(planes.shape[:2]):
        out[1:, *at] = blurs_of(planes[at], count)
    return out


def _gains(layers: TorchLayers, inputs: Tensor, conditions: Tensor) -> list[Tensor]:
    """Each band's, as (examples, luma and chroma, rows, columns)."""
    is_colour, is_fast = (conditions[:, at, None] for at in (architecture.IS_COLOUR, architecture.IS_FAST))
    layers.presence = {"chroma": is_colour, "last4.outer": 1 - is_fast}
    with torch.autocast("cpu", enabled=_HAS_BFLOAT16):
        detail = architecture.detail_of(layers, inputs.permute(1, 0, 4, 2, 3).unbind())
        summary = architecture.summary_of(layers, detail, architecture.offsets_of(layers, conditions))
        numbers = architecture.gains_of(
            layers, detail, architecture.context_of(layers, summary, False)
        ).float()
    squashed = _doubled((numbers * torch.rsqrt(1 + numbers**2)).contiguous()).unflatten(1, (2, -1))
    return [(1 + it) / 2 if at < len(SPACINGS) else it for at, it in enumerate(squashed.unbind(2))]


def _changes(gains: list[Tensor], r: Tensor, e: Tensor, sigmas: Tensor) -> list[Tensor]:
    """What the blend adds to the result by putting back, smoothing and sharpening. `e` is over sigma."""

    def weighed(own: list[Tensor], bands: list[Tensor]) -> Tensor:
        luma = sum(gain[:, :1] * band[:, :1] for gain, band in zip(own, bands, strict=True))
        chroma = sum(gain[:, 1:] * band[:, 1:] for gain, band in zip(own, bands, strict=True))
        return torch.cat([torch.as_tensor(luma), torch.as_tensor(chroma)], 1)

    limit, g, h = HIGHEST_BAND * sigmas, gains[: len(SPACINGS)], gains[len(SPACINGS) :]
    removed = [sigmas * (fine - coarse) for fine, coarse in pairwise(e.unbind())] + [sigmas * e[-1]]
    kept = [(coarse - fine).clip(-limit, limit) for fine, coarse in pairwise(r.unbind())]
    return [
        weighed(g, removed),
        weighed([it.relu() for it in h], kept),
        weighed([-(-it).relu() for it in h], kept),
    ]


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
    r: Tensor,
    e: Tensor,
    sigmas: Tensor,
    lack: Tensor,
) -> Tensor:
    """The squared error over the engine's; its part at points that are put back too little; the prices."""
    put_back, smoothing, sharpening = _changes(_gains(layers, inputs, conditions), r, e, sigmas)
    left, side = lack - put_back - smoothing - sharpening, e[0].sign()
    is_point = (e[0].abs() > _FAR_MOVE) & (side * lack > _REAL_PART * sigmas)
    return 3 * torch.stack(
        [it.square().mean() for it in (left, (side * left).relu() * is_point, smoothing, sharpening)]
    )


def fit(examples: np.ndarray, steps: int, checkpoint: Path) -> TorchLayers:
    layers = TorchLayers()
    _losses(layers, *_batch(examples, np.random.default_rng(0)))  # makes the parameters
    with torch.no_grad():
        layers.weights["gains"] *= 0.1
        layers.biases["gains"].view(2, 2, -1)[:, 0] = _FIRST_BIAS
    compiled: Callable[..., Tensor] = torch.compile(_losses, dynamic=False)

    def losses_at(step: int) -> Tensor:
        return compiled(layers, *_batch(examples, np.random.default_rng([torch.initial_seed(), step])))

    optimise(layers, ("gains", "conditions.inner"), _RATES, losses_at, _LOSS_WEIGHTS, steps, checkpoint)
    return layers
