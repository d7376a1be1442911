"""The loss and the optimisation."""

import time

import torch
from torch import Tensor

from denoise_cli.noise.estimation.network.architecture import BAND_WEIGHTS, BANDS, CENTRE, FLOOR
from training.examples import Examples
from training.layers import TorchLayers

_BATCH = 24
_MATRIX_RATE, _OTHER_RATE, _DECAY = 0.012, 0.004, 0.03
_LEAST_BAND_POWER = 1e-3  # of a pixel's variance
_BAND_SHARES = torch.from_numpy((BAND_WEIGHTS > 0).mean(axis=1)).float()


def _batch(examples: Examples) -> list[Tensor]:
    """Random examples, all turned or mirrored alike."""
    chosen = torch.randint(len(examples.planes), (_BATCH,)).numpy()
    planes, step, is_colour, sigmas, band_powers = (torch.from_numpy(column[chosen]) for column in examples)
    down, across, turned = torch.rand(3) < 0.5
    grids = [each.flip([-2] * int(down) + [-1] * int(across)) for each in (planes, sigmas, band_powers)]
    planes, sigmas, band_powers = (each.mT if turned else each for each in grids)
    return [planes * step[:, None, None, None], is_colour, sigmas, band_powers]


def _losses(layers: TorchLayers, planes: Tensor, is_colour: Tensor, sigmas: Tensor, powers: Tensor) -> Tensor:
    """Of the levels, of their expected errors, and of the bands."""
    levels, bands = layers(planes, is_colour)
    counts = torch.stack([torch.ones_like(is_colour), is_colour], dim=1)[..., None, None]
    misses = (levels[:, :3] - (torch.log(sigmas + FLOOR) - CENTRE)).abs()
    misses = torch.stack([misses[:, 0], misses[:, 1:].mean(dim=1)], dim=1)
    # The likelihood of a Laplace distribution, which is least where the expected error is right.
    surprise = (misses.detach() + 0.01) * torch.exp(-levels[:, 3:]) + levels[:, 3:]

    variance = (powers * _BAND_SHARES[:, None, None]).sum(dim=2, keepdim=True) + 1e-12
    wanted = torch.log(powers / variance + _LEAST_BAND_POWER) / 2
    detectable = variance / (variance + FLOOR**2)
    band_misses = ((bands.unflatten(1, (2, BANDS)) - wanted).abs() * detectable).mean(dim=2)
    return torch.stack([(each * counts).mean() for each in (misses, surprise, band_misses)])


def _orthogonalised(matrix: Tensor) -> Tensor:
    """With its singular values brought near 1 by Newton-Schulz steps, as in the Muon optimiser."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def fit(examples: Examples, steps: int, seed: int) -> TorchLayers:
    """Muon for the inner layers, where it needs far fewer steps, and Adam for the rest."""
    torch.manual_seed(seed)
    layers = TorchLayers()
    outer = ".filters", ".means", "levels", "bands"
    matrices = [each for name, each in layers.weights.items() if not name.endswith(outer)]
    others = [each for name, each in layers.weights.items() if name.endswith(outer)]
    adam = torch.optim.Adam([*others, *layers.biases.values()], betas=(0.9, 0.99), fused=True)
    momenta = [torch.zeros_like(each) for each in matrices]
    recent, started = torch.zeros(3), time.perf_counter()
    for step in range(1, steps + 1):
        pace = min(step / 100, 1.0, 1.25 * (1 - step / steps) + 0.005)
        losses = _losses(layers, *_batch(examples))
        (losses @ torch.tensor([1, 0.05, 0.7])).backward()
        torch.nn.utils.clip_grad_norm_([*layers.weights.values(), *layers.biases.values()], 1.0)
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
        recent += losses.detach() / 250
        if step % 250 == 0:
            level, _, band = recent.tolist()
            seconds = time.perf_counter() - started
            print(f"step {step}, {seconds:.0f} s: levels off by {level:.4f}, bands by {band:.4f}", flush=True)
            recent.zero_()
    return layers
