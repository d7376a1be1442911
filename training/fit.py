"""The loss and the optimisation."""

import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from denoise_cli.noise.estimation.network.architecture import CENTRE, FLOOR, RING_SHARES, RINGS
from training.examples import SIDE
from training.layers import TorchLayers

_BATCH = 24
_MATRIX_RATE, _OTHER_RATE, _DECAY = 0.012, 0.004, 0.03
_LEAST_RING_POWER = 1e-3  # of a pixel's variance
_RING_SHARES = torch.from_numpy(RING_SHARES).float()
_LOSS_WEIGHTS = torch.tensor([1, 0.05, 0.3, 0.7])
# The sides of the crops that successive steps see. Small ones teach the network to doubt a small image.
_SIDES = (SIDE,) * 7 + (64,) + (SIDE,) * 7 + (32,)
_REPORT_EVERY = 250


def _batch(examples: np.ndarray, rng: np.random.Generator, side: int) -> list[Tensor]:
    """Random examples, all turned, mirrored and cut alike, and with red and blue swapped or not."""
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
    layers: TorchLayers, planes: Tensor, units: Tensor, is_colour: Tensor, sigmas: Tensor, powers: Tensor
) -> Tensor:
    """Of the levels, of their expected errors, of the odds of noise, and of the rings."""
    levels, rings = layers(planes, units, is_colour)
    is_noisy = (sigmas.amax(dim=1, keepdim=True) > FLOOR).float()
    counts = torch.stack([torch.ones_like(is_colour), is_colour], dim=1)[..., None, None]
    misses = (levels[:, :3] - (torch.log(sigmas + FLOOR) - CENTRE)).abs()
    misses = torch.stack([misses[:, 0], misses[:, 1:].mean(dim=1)], dim=1)
    # The likelihood of a Laplace distribution, which is least where the expected error is right.
    surprise = (misses.detach() + 0.01) * torch.exp(-levels[:, 3:5]) + levels[:, 3:5]
    # A mistake costs more where the supposed noise is strong. The weight knows no label, so odds stay true.
    stakes = torch.exp(levels[:, :1].detach() / 2).clip(0.5, 2)
    odds = functional.binary_cross_entropy_with_logits(levels[:, 5:], is_noisy, stakes)

    variance = (powers * _RING_SHARES[:, None, None]).sum(dim=2, keepdim=True) + 1e-20
    wanted = torch.log(powers / variance + _LEAST_RING_POWER) / 2
    detectable = variance / (variance + functional.avg_pool2d(FLOOR * units, 2)[:, None] ** 2)
    ring_misses = ((rings.unflatten(1, (2, RINGS)) - wanted).abs() * detectable).mean(dim=2)
    where_noisy = ((each * counts * is_noisy).mean() for each in (misses, surprise))
    return torch.stack([*where_noisy, odds, (ring_misses * counts).mean()])


def _orthogonalised(matrix: Tensor) -> Tensor:
    """With its singular values brought near 1 by Newton-Schulz steps, as in the Muon optimiser."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def fit(examples: np.ndarray, steps: int, seed: int, checkpoint: Path) -> TorchLayers:
    """Muon for the inner layers, where it needs far fewer steps, and Adam for the rest.

    It goes on from the `checkpoint` if there is one, and ends as if it had never stopped.
    """
    torch.manual_seed(seed)
    layers = TorchLayers()
    outer = ".filters", ".means", "levels", "rings"
    matrices = [each for name, each in layers.weights.items() if not name.endswith(outer)]
    others = [each for name, each in layers.weights.items() if name.endswith(outer)]
    others += layers.biases.values()
    adam = torch.optim.Adam(others, betas=(0.9, 0.99), fused=True)
    momenta = [torch.zeros_like(each) for each in matrices]
    tensors, done = [*matrices, *others, *momenta], 0
    if checkpoint.exists():
        done, saved, adam_state = torch.load(checkpoint)
        adam.load_state_dict(adam_state)
        for tensor, values in zip(tensors, saved, strict=True):
            tensor.detach().copy_(values)

    losses_of: Callable[..., Tensor] = torch.compile(_losses, dynamic=False)
    recent, started = torch.zeros(len(_LOSS_WEIGHTS)), time.perf_counter()
    for step in range(done + 1, steps + 1):
        pace, side = min(step / 100, 1.0, 1.25 * (1 - step / steps) + 0.005), _SIDES[step % len(_SIDES)]
        batch = _batch(examples, np.random.default_rng([seed, step]), side)
        losses = (losses_of if side == SIDE else _losses)(layers, *batch)
        (losses @ _LOSS_WEIGHTS).backward()
        torch.nn.utils.clip_grad_norm_([*matrices, *others], 1.0)
        adam.param_groups[0]["lr"] = _OTHER_RATE * pace
        adam.step()
        adam.zero_grad()
        with torch.no_grad():
            for weights, momentum in zip(matrices, momenta, strict=True):
                assert weights.grad is not None
                momentum.lerp_(weights.grad, 0.07)
                update = _orthogonalised(weights.grad.lerp(momentum, 0.93).flatten(1)).view_as(weights)
                weights -= _MATRIX_RATE * pace * (update + _DECAY * weights)
                weights.grad = None
        recent += losses.detach() / _REPORT_EVERY
        if step % _REPORT_EVERY == 0:
            torch.save((step, tensors, adam.state_dict()), draft := checkpoint.with_suffix(".draft"))
            draft.replace(checkpoint)
            level, _, odds, ring = recent.tolist()
            losses_in_words = f"levels off by {level:.4f}, odds by {odds:.4f}, rings by {ring:.4f}"
            print(f"step {step}, {time.perf_counter() - started:.0f} s: {losses_in_words}", flush=True)
            recent.zero_()
    return layers
