"""A sample's bits within its word: `BitsStored` of them, which end at `HighBit`."""

from dataclasses import dataclass

import numpy as np
from pydicom import Dataset

_OVERLAY_GROUPS, _OVERLAY_BITS, _OVERLAY_POSITION = range(0x6000, 0x6020, 2), 0x0100, 0x0102


@dataclass(frozen=True)
class Words:
    """A frame of integers as it is stored."""

    stored: np.ndarray
    bits: int
    shift: int
    overlays: int
    """A mask of the spare bits that the file declares as overlays."""

    @classmethod
    def of(cls, frame: np.ndarray, dataset: Dataset) -> "Words":
        size = 8 * frame.itemsize
        bits = min(dataset.get("BitsStored") or size, size)
        shift = min(max((dataset.get("HighBit") or 0) + 1 - bits, 0), size - bits)
        # A JPEG's samples, and those of some careless writers, begin at bit 0 whatever `HighBit` says.
        if shift and not (_unsigned(frame) >> bits).any() and (_unsigned(frame) & (1 << shift) - 1).any():
            shift = 0
        overlays = 0
        for group in _OVERLAY_GROUPS:
            depth, position = (dataset.get((group, it)) for it in (_OVERLAY_BITS, _OVERLAY_POSITION))
            if depth and position and depth.value == size and position.value in range(size):
                overlays |= 1 << position.value
        return cls(frame, bits, shift, overlays)

    def values(self) -> np.ndarray:
        """As the standard reads them: without the other bits, and with the highest one as the sign."""
        above = 8 * self.stored.itemsize - self.bits - self.shift
        return self.stored << above >> above + self.shift

    def are_odd(self) -> np.ndarray:
        """Where bits above the sample are set for no known reason. They may belong to it, or be a drawing."""
        above = _unsigned(self.stored) & self._above
        return (above != 0) & ((above != self._above) | (self.values() >= 0))

    def with_values(self, values: np.ndarray) -> np.ndarray:
        """The other bits stay, but those that repeated the sign repeat the new one."""
        words, own = _unsigned(self.stored), (1 << self.bits) - 1 << self.shift
        if self._above and not ((words & self._above == 0) & (self.values() < 0)).any():
            own |= self._above
        new = _unsigned(values << self.shift) & own | words & self._all - own
        return np.where(self.are_odd(), self.stored, new.view(self.stored.dtype))

    @property
    def _all(self) -> int:
        return (1 << 8 * self.stored.itemsize) - 1

    @property
    def _above(self) -> int:
        return self._all >> self.bits + self.shift << self.bits + self.shift & ~self.overlays


def _unsigned(frame: np.ndarray) -> np.ndarray:
    return frame.view(f"u{frame.itemsize}")
