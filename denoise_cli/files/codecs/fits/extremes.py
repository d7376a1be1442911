"""Updating the cards that give an image's minimum and maximum, which viewers use for scaling."""

import numpy as np

from denoise_cli.files.codecs.fits.units import Unit

_CARDS = {"DATAMIN": min, "DATAMAX": max, "IRAF-MIN": min, "IRAF-MAX": max}


class Extremes:
    """Tracks the minimum and maximum of the stored samples passed to `noted`, for one image."""

    def __init__(self, unit: Unit) -> None:
        self._unit, self._ends = unit, list[float]()
        self.keys = [key for key in _CARDS if unit.get(key) is not None]

    def noted(self, stored: np.ndarray) -> np.ndarray:
        if self.keys:
            is_known = np.isfinite(stored) if stored.dtype.kind == "f" else stored != self._unit.get("BLANK")
            if (known := stored[is_known]).size:
                self._ends += known.min().item(), known.max().item()
        return stored

    def values(self) -> dict[str, float]:
        """Return the cards' new values, in physical units."""
        slope, intercept = self._unit.rescale
        physical = [end * slope + intercept for end in self._ends]
        return {key: float(_CARDS[key](physical)) for key in self.keys if physical}
