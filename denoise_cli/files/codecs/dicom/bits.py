"""Extracting and replacing a sample within its word: it occupies `BitsStored` bits ending at `HighBit`."""

from dataclasses import dataclass

import numpy as np
from pydicom import Dataset

_OVERLAY_GROUPS, _OVERLAY_BITS, _OVERLAY_POSITION = range(0x6000, 0x6020, 2), 0x0100, 0x0102


@dataclass(frozen=True)
class Words:
    """A frame of integer words exactly as stored, including the bits that lie outside the samples."""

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
        # In JPEG frames, and in files from some careless writers, samples start at bit 0 despite `HighBit`.
        if shift and not (_unsigned(frame) >> bits).any() and (_unsigned(frame) & (1 << shift) - 1).any():
            shift = 0
        overlays = 0
        for group in _OVERLAY_GROUPS:
            depth, position = (dataset.get((group, it)) for it in (_OVERLAY_BITS, _OVERLAY_POSITION))
            if depth and position and depth.value == size and position.value in range(size):
                overlays |= 1 << position.value
        return cls(frame, bits, shift, overlays)

    def values(self) -> np.ndarray:
        """Return the samples as the standard defines them: other bits dropped, and any sign extended."""
        above = 8 * self.stored.itemsize - self.bits - self.shift
        return self.stored << above >> above + self.shift

    def has_stray_high_bits(self) -> np.ndarray:
        """Return a mask of the words in which bits above the sample are set for no known reason.

        Such bits may be part of the sample, or an undeclared overlay.
        """
        above = _unsigned(self.stored) & self._high_bits_mask
        return (above != 0) & ((above != self._high_bits_mask) | (self.values() >= 0))

    def with_values(self, values: np.ndarray) -> np.ndarray:
        """Return the words with new samples. Other bits are kept, but sign extension follows the new sign."""
        words, own = _unsigned(self.stored), (1 << self.bits) - 1 << self.shift
        if self._high_bits_mask and not ((words & self._high_bits_mask == 0) & (self.values() < 0)).any():
            own |= self._high_bits_mask
        new = _unsigned(values << self.shift) & own | words & self._word_mask - own
        return np.where(self.has_stray_high_bits(), self.stored, new.view(self.stored.dtype))

    @property
    def _word_mask(self) -> int:
        return (1 << 8 * self.stored.itemsize) - 1

    @property
    def _high_bits_mask(self) -> int:
        return self._word_mask >> self.bits + self.shift << self.bits + self.shift & ~self.overlays


def _unsigned(frame: np.ndarray) -> np.ndarray:
    return frame.view(f"u{frame.itemsize}")
