"""How hard to filter: what `strength` and `color_strength` come to."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from denoise_cli.pixels.color import YCBCR, mix

_LEAST_FACTOR = 1e-6  # a model that is scaled by less has no noise


class Strength(NamedTuple):
    """The noise is taken to be `factor` times the model's, and `share` of what is found is removed."""

    factor: float = 1.0
    share: float = 1.0

    @classmethod
    def leaving_grain(cls, strength: float) -> "Strength":
        """Below 1 that much of the noise goes, which leaves an even grain; above 1 it smooths harder."""
        return cls(max(strength, 1), min(strength, 1))

    @classmethod
    def scaling_sigma(cls, strength: float) -> "Strength":
        return cls(strength) if strength >= _LEAST_FACTOR else cls(share=0)


@dataclass(frozen=True)
class Strengths:
    """`chroma` applies to images of three channels, and is otherwise, or if None, the same as `luma`."""

    luma: Strength
    chroma: Strength | None = None

    def for_channels(self, count: int) -> "Strengths":
        return self if count == 3 and self.chroma != self.luma else Strengths(self.luma)

    @property
    def is_nothing(self) -> bool:
        return not (self.luma.share or (self.chroma and self.chroma.share))

    def by_component(self, count: int) -> np.ndarray:
        """The factors, as far as a model can be scaled."""
        factors = [self.luma.factor, *[(self.chroma or self.luma).factor] * (count - 1)]
        return np.minimum(factors, 1e6).astype(np.float32)

    def on_levels(self, levels: np.ndarray) -> np.ndarray:
        """(octaves, components, ...) levels of a model that has luma's factor, with chroma's own."""
        if self.chroma is None or self.chroma.factor == self.luma.factor:
            return levels
        factors = self.by_component(3)
        return levels * (factors / factors[0])[:, None, None]

    def blended(self, noisy: np.ndarray, result: np.ndarray) -> np.ndarray:
        """(C, H, W) planes that have gone the shares of the way to the result."""
        luma, chroma = np.float32(self.luma.share), np.float32((self.chroma or self.luma).share)
        if luma == chroma:
            return result if luma == 1 else noisy + luma * (result - noisy)
        change = result - noisy
        return noisy + chroma * change + (luma - chroma) * mix(YCBCR[:1], change)
