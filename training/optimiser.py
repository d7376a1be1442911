"""The training loop that both networks share."""

import time
from collections.abc import Callable, Mapping
from pathlib import Path

import torch
from torch import Tensor

from training.layers import TorchLayers

_DECAY = 0.03
_REPORT_EVERY = 250


def _orthogonalised(matrix: Tensor) -> Tensor:
    """Return the matrix with its singular values brought near 1 by Newton-Schulz steps, as Muon does."""
    matrix = matrix / (matrix.norm() + 1e-12)
    for _ in range(5):
        gram = matrix @ matrix.T
        matrix = 3.4445 * matrix + (2.0315 * gram @ gram - 4.775 * gram) @ matrix
    return matrix


def optimise(
    layers: TorchLayers,
    outer: tuple[str, ...],
    rates: tuple[float, float],
    losses_at: Callable[[int], Tensor],
    loss_weights: Mapping[str, float],
    steps: int,
    checkpoint: Path,
) -> None:
    """Train the layers, resuming from `checkpoint` if it exists. Resuming does not change the result.

    Adam updates the biases, and the layers whose names end in one of `outer`. Muon updates the inner layers,
    for which it needs far fewer steps. `rates` holds the learning rates of Muon and of Adam. `losses_at`
    takes the step number, and returns one loss for each entry in `loss_weights`.
    """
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

    weighting = torch.tensor(list(loss_weights.values()), dtype=torch.float32)
    recent, started = torch.zeros(len(weighting)), time.perf_counter()
    for step in range(done + 1, steps + 1):
        pace, losses = min(step / 100, 1.0, 1.25 * (1 - step / steps) + 0.005), losses_at(step)
        (losses @ weighting).backward()
        torch.nn.utils.clip_grad_norm_([*matrices, *others], 1.0)
        adam.param_groups[0]["lr"] = rates[1] * pace
        adam.step()
        adam.zero_grad()
        with torch.no_grad():
            for weights, momentum in zip(matrices, momenta, strict=True):
                assert weights.grad is not None
                momentum.lerp_(weights.grad, 0.07)
                update = _orthogonalised(weights.grad.lerp(momentum, 0.93).flatten(1)).view_as(weights)
                weights -= rates[0] * pace * (update + _DECAY * weights)
                weights.grad = None
        recent += losses.detach() / _REPORT_EVERY
        if step % _REPORT_EVERY == 0:
            torch.save((step, tensors, adam.state_dict()), draft := checkpoint.with_suffix(".draft"))
            draft.replace(checkpoint)
            in_words = ", ".join(f"{name} {it:.4f}" for name, it in zip(loss_weights, recent, strict=True))
            print(f"step {step}, {time.perf_counter() - started:.0f} s: {in_words}", flush=True)
            recent.zero_()
