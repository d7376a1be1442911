"""The noise network's batches and loss."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from denoise_cli.noise.estimation.network.architecture import CENTRE, FLOOR, RING_SHARES, RINGS
from training.examples import SIDE
from training.layers import TorchEnergyLayers
from training.optimiser import optimise

_BATCH, _LEARNING_RATES = 24, (0.012, 0.004)
_LEAST_RING_POWER = 1e-3  # This floor on a ring's power is a fraction of a pixel's variance.
_RING_SHARES = torch.from_numpy(RING_SHARES).float()
_LOSS_WEIGHTS = {"levels": 1, "expected errors": 0.05, "odds": 0.3, "rings": 0.7}
# Successive steps cycle through these crop sizes. The small ones teach the network to be less confident about
# a small image.
_SIDES = (SIDE,) * 7 + (64,) + (SIDE,) * 7 + (32,)


def _batch(examples: np.ndarray, rng: np.random.Generator, side: int) -> list[Tensor]:
    """Return random examples that share their random flips, transposition, crop and red-blue swap."""
    chosen = examples[rng.integers(len(examples), size=_BATCH * SIDE // side)]
    down, across, turned, swapped = rng.random(4) < 0.5

    def grid(name: str) -> Tensor:
        values = chosen[name][..., :: -1 if down else 1, :: -1 if across else 1]
        length = values.shape[-1] * side // SIDE
        return torch.from_numpy((values.mT if turned else values)[..., :length, :length].astype("f4", "C"))

    steps = chosen["step"][:, None] * np.array([1, -1 if swapped else 1, 1], "f4")
    planes = grid("planes").mul_(torch.from_numpy(steps)[..., None, None])
    is_colour = torch.from_numpy(chosen["is_colour"].copy())
    return [planes, grid("units"), is_colour, grid("sigmas"), grid("ring_powers")]


def _losses(
    layers: TorchEnergyLayers,
    planes: Tensor,
    units: Tensor,
    is_colour: Tensor,
    sigmas: Tensor,
    powers: Tensor,
) -> Tensor:
    """Return the losses of the noise levels, their expected errors, the odds of noise and the ring powers."""
    levels, rings = layers(planes, units, is_colour)
    is_noisy = (sigmas.amax(dim=1, keepdim=True) > FLOOR).float()
    counts = torch.stack([torch.ones_like(is_colour), is_colour], dim=1)[..., None, None]
    misses = (levels[:, :3] - (torch.log(sigmas + FLOOR) - CENTRE)).abs()
    misses = torch.stack([misses[:, 0], misses[:, 1:].mean(dim=1)], dim=1)
    # This is the negative log-likelihood of a Laplace distribution, which is smallest where the expected
    # error is right.
    laplace_loss = (misses.detach() + 0.01) * torch.exp(-levels[:, 3:5]) + levels[:, 3:5]
    # A mistake costs more where the predicted noise is strong. The weight does not depend on the label, so
    # the odds stay calibrated.
    odds_weights = torch.exp(levels[:, :1].detach() / 2).clip(0.5, 2)
    odds = functional.binary_cross_entropy_with_logits(levels[:, 5:], is_noisy, odds_weights)

    variance = (powers * _RING_SHARES[:, None, None]).sum(dim=2, keepdim=True) + 1e-20
    wanted = torch.log(powers / variance + _LEAST_RING_POWER) / 2
    detectable = variance / (variance + functional.avg_pool2d(FLOOR * units, 2)[:, None] ** 2)
    ring_misses = ((rings.unflatten(1, (2, RINGS)) - wanted).abs() * detectable).mean(dim=2)
    where_noisy = ((each * counts * is_noisy).mean() for each in (misses, laplace_loss))
    return torch.stack([*where_noisy, odds, (ring_misses * counts).mean()])


def fit(examples: np.ndarray, steps: int, checkpoint: Path) -> TorchEnergyLayers:
    layers = TorchEnergyLayers()
    compiled: Callable[..., Tensor] = torch.compile(_losses, dynamic=False)

    def losses_at(step: int) -> Tensor:
        side = _SIDES[step % len(_SIDES)]
        batch = _batch(examples, np.random.default_rng([torch.initial_seed(), step]), side)
        return (compiled if side == SIDE else _losses)(layers, *batch)

    optimise(
        layers,
        (".filters", ".means", "levels", "rings"),
        _LEARNING_RATES,
        losses_at,
        _LOSS_WEIGHTS,
        steps,
        checkpoint,
    )
    return layers
