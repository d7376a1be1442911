"""How the options `strength` and `color_strength` act on the filter."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from denoise_cli.pixels.color import YCBCR, mix

_LEAST_FACTOR = 1e-6  # A model that is scaled by less than this has no noise.


class Strength(NamedTuple):
    """The filter assumes `factor` times the model's sigma, and removes `share` of the noise it finds."""

    factor: float = 1.0
    share: float = 1.0

    @classmethod
    def leaving_grain(cls, strength: float) -> "Strength":
        """Below 1, remove that fraction of the noise, which leaves an even grain. Above 1, scale sigma."""
        return cls(max(strength, 1), min(strength, 1))

    @classmethod
    def scaling_sigma(cls, strength: float) -> "Strength":
        return cls(strength) if strength >= _LEAST_FACTOR else cls(share=0)


@dataclass(frozen=True)
class Strengths:
    """The strengths for luma and chroma.

    `luma` serves for both if `chroma` is None, or if the image does not have three channels.
    """

    luma: Strength
    chroma: Strength | None = None

    def for_channels(self, count: int) -> "Strengths":
        return self if count == 3 and self.chroma != self.luma else Strengths(self.luma)

    @property
    def is_nothing(self) -> bool:
        return not (self.luma.share or (self.chroma and self.chroma.share))

    def by_component(self, count: int) -> np.ndarray:
        """Return each component's factor, limited to the largest by which a model can be scaled."""
        factors = [self.luma.factor, *[(self.chroma or self.luma).factor] * (count - 1)]
        return np.minimum(factors, 1e6).astype(np.float32)

    def on_levels(self, levels: np.ndarray) -> np.ndarray:
        """Return the (octaves, components, ...) `levels`, rescaled so that chroma gets its own factor.

        The model that they belong to must already be scaled by luma's factor.
        """
        if self.chroma is None or self.chroma.factor == self.luma.factor:
            return levels
        factors = self.by_component(3)
        return levels * (factors / factors[0])[:, None, None]

    def blended(self, noisy: np.ndarray, result: np.ndarray) -> np.ndarray:
        """Return (C, H, W) planes that lie each strength's `share` of the way from `noisy` to `result`."""
        luma, chroma = np.float32(self.luma.share), np.float32((self.chroma or self.luma).share)
        if luma == chroma:
            return result if luma == 1 else noisy + luma * (result - noisy)
        change = result - noisy
        return noisy + chroma * change + (luma - chroma) * mix(YCBCR[:1], change)
