"""The networks' layers in PyTorch, and their export."""

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from denoise_cli.noise.estimation.network.architecture import CENTRE, FLOOR, forward

# The energies rise and fall together. Removing this fraction of their mean improves the fit's conditioning.
_SHARED_LEVEL = 0.8


class TorchLayers:
    """PyTorch layers that create their parameters on first use."""

    def __init__(self) -> None:
        self.weights: dict[str, Tensor] = {}
        self.biases: dict[str, Tensor] = {}
        self.presence: dict[str, Tensor] = {}
        """Maps a prefix of layer names to a mask of examples. Where it is 0, those layers add nothing."""

    def exported(self) -> dict[str, np.ndarray]:
        """Return the float16 biases and weights, the latter with axes (rows, columns, inputs, outputs)."""
        weights = {name: self._effective(name).permute(2, 3, 1, 0) for name in self.weights}
        biases = {f"{name}.bias": bias for name, bias in self.biases.items()}
        return {name: each.detach().numpy().astype(np.float16) for name, each in (weights | biases).items()}

    def convolve(
        self,
        name: str,
        source: Tensor,
        width: int,
        size: int,
        rectify: bool = False,
        onto: Tensor | None = None,
    ) -> Tensor:
        if name not in self.weights:
            gain = (0.2 if onto is not None and rectify else 0.7) / (source.shape[1] * size**2) ** 0.5
            self.weights[name] = (gain * torch.randn(width, source.shape[1], size, size)).requires_grad_()
            self.biases[name] = torch.zeros(width, requires_grad=True)
        source = _padded(source.relu() if rectify else source, (size - 1) // 2)
        sums = functional.conv2d(source, self._effective(name), self.biases[name], stride=2 - size % 2)
        for start, is_present in self.presence.items():
            sums = sums * is_present if name.startswith(start) else sums
        return sums if onto is None else sums + onto

    def both_signs(self, features: Tensor) -> Tensor:
        return torch.cat([features, -features], 1).relu()

    def halved(self, features: Tensor) -> Tensor:
        return functional.avg_pool2d(features, 2)

    def doubled(self, features: Tensor, onto: Tensor | None = None) -> Tensor:
        # `torch.compile` has given `interpolate` a gradient of 0 in bfloat16.
        if torch.compiler.is_compiling():
            cells = features.movedim(1, 3)[:, :, None, :, None].expand(-1, -1, 2, -1, 2, -1)
            grid = cells.flatten(3, 4).flatten(1, 2).movedim(3, 1)
        else:
            grid = functional.interpolate(features, scale_factor=2)
        return grid if onto is None else onto + grid

    def _effective(self, name: str) -> Tensor:
        return self.weights[name].contiguous(memory_format=torch.channels_last)


class TorchEnergyLayers(TorchLayers):
    """The layers of the noise network."""

    def __init__(self) -> None:
        super().__init__()
        self(torch.zeros(1, 3, 32, 32), torch.ones(1, 1, 4, 4), torch.ones(1))

    def __call__(self, planes: Tensor, units: Tensor, is_colour: Tensor) -> tuple[Tensor, Tensor]:
        self.presence = {"chroma": is_colour[:, None, None, None]}
        return forward(self, planes[:, :1], planes[:, 1:], units)

    def energies(self, name: str, planes: Tensor, gains: Tensor, filters: int, size: int) -> Tensor:
        if name not in self.weights:
            self.weights[name] = _wavelets(filters, planes.shape[1], size).requires_grad_()
        responses = functional.conv2d(_padded(planes, size // 2 - 1), self._effective(name), stride=2)
        return torch.log(gains * functional.avg_pool2d(responses**2, 2) + FLOOR**2 / 4) / 2 - CENTRE

    def _effective(self, name: str) -> Tensor:
        weights = self.weights[name]
        if name.endswith(".filters"):
            weights = _remove_slopes_from_half(weights - weights.mean(dim=(2, 3), keepdim=True))
            weights = weights / weights.square().sum(dim=(1, 2, 3), keepdim=True).sqrt()
        elif name.endswith(".energies"):
            weights = weights - _SHARED_LEVEL * weights.mean(dim=1, keepdim=True)
        return weights.contiguous(memory_format=torch.channels_last)


def _remove_slopes_from_half(filters: Tensor) -> Tensor:
    """Make the first half of the filters ignore linear ramps, so they see faint noise on a steep slope."""
    ramp = torch.arange(filters.shape[-1]) - (filters.shape[-1] - 1) / 2
    slopes = (
        sum(each * (filters * each).mean(dim=(2, 3), keepdim=True) for each in (ramp, ramp[:, None]))
        / ramp.square().mean()
    )
    return filters - slopes * (torch.arange(len(filters)) < len(filters) // 2)[:, None, None, None]


def _padded(features: Tensor, margin: int) -> Tensor:
    """Pad by repeating the edges. `torch.compile` cannot differentiate `pad` in this memory layout."""
    for axis in (2, 3) if margin else ():
        first, last = features.narrow(axis, 0, 1), features.narrow(axis, -1, 1)
        features = torch.cat([*[first] * margin, features, *[last] * margin], axis)
    return features.contiguous(memory_format=torch.channels_last)


def _wavelets(filters: int, channels: int, size: int) -> Tensor:
    """Return initial filters, which are windowed sinusoids of random frequency and phase."""
    at = torch.arange(size) - (size - 1) / 2
    window = torch.cos(torch.pi * at / (size + 1))
    down, across, phase = torch.pi * (2 * torch.rand(3, filters, 1, 1, 1) - 1)
    waves = torch.cos(down * at[:, None] + across * at + phase) * window[:, None] * window
    waves = waves * torch.randn(filters, channels, 1, 1)
    return waves / waves.square().sum(dim=(1, 2, 3), keepdim=True).sqrt()
