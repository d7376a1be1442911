"""Giving a result another sample type than its input had."""

import math
from dataclasses import dataclass

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.pixels.no_data import Sample, kept_off
from denoise_cli.pixels.tiles import spans

_SAMPLED_PIXELS = 1 << 16
_STRIP_SAMPLES = 1 << 18
_BRIGHTEST_UNIT_FLOAT = 1.5  # noise carries floats of 0 to 1 a little further
_MOST_CLIPPED = 0.25


@dataclass(frozen=True)
class Retyping:
    """A value `v` of the input becomes `(v - low) * gain`, rounded and clipped if `target` is an integer."""

    target: np.dtype
    low: float = 0.0
    gain: float = 1.0

    @classmethod
    def of(
        cls, pixels: np.ndarray, valid: np.ndarray | None, target: np.dtype, white: int | None = None
    ) -> "Retyping":
        """Floats keep the input's units, and between integers the range, up to `white`, is scaled.

        From floats to integers the units are kept too, except that 0 to 1 is taken for black to white.
        """
        if target.kind == "f":
            return cls(target)
        top, step = np.iinfo(target).max, max(1, math.isqrt(math.prod(pixels.shape[:2]) // _SAMPLED_PIXELS))
        values = pixels[::step, ::step] if valid is None else pixels[::step, ::step][valid[::step, ::step]]
        values = values[np.isfinite(values)].astype(float)
        if pixels.dtype.kind == "f":
            is_unit = (values % 1).any() and np.quantile(values, 0.99) <= _BRIGHTEST_UNIT_FLOAT
            retyping = cls(target, gain=top if is_unit else 1)
        else:
            info = None if pixels.dtype.kind == "b" else np.iinfo(pixels.dtype)
            low, high = (info.min, white or info.max) if info else (0, 1)
            retyping = cls(target, low, top / (high - low))
        if values.size and np.ptp(values) > 0:
            is_crushed = np.ptp(retyping(values)) == 0
            if is_crushed or retyping._count_clipped(values) > _MOST_CLIPPED * values.size:
                raise ArgumentError(
                    f"dtype {target} cannot hold these {pixels.dtype.name} values, from {values.min():.6g} "
                    f"to {values.max():.6g}; use float32"
                )
        return retyping

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if values.dtype == self.target and (self.low, self.gain) == (0, 1):
            return values
        result = np.empty(values.shape, self.target)
        for rows in self._strips(values):
            if self.target.kind == "f":
                largest = np.finfo(self.target).max
                strip = values[rows].astype(np.float64)
                result[rows] = np.where(np.isinf(strip), strip, strip.clip(-largest, largest))
            else:
                result[rows] = np.nan_to_num(self._scaled(values[rows])).clip(0, np.iinfo(self.target).max)
        return result

    def beside_no_data(self, values: np.ndarray, original: np.ndarray, no_data: Sample) -> np.ndarray:
        """Converted values. Only those that were `no_data` in the original equal what that became."""
        fill = self(np.array([no_data]))[0]
        return kept_off(self(values), fill, original, no_data)

    def warnings(self, source: np.dtype, values: np.ndarray) -> list[str]:
        """What converting these values, in the units of the type `source`, assumes or loses."""
        if self.target.kind == "f" or source.kind != "f":
            return []
        notes = [f"floats from 0 to 1 were scaled to the range of {self.target}"] * (self.gain != 1)
        if any(self._count_clipped(values[rows]) for rows in self._strips(values)):
            notes.append(f"{self.target} cannot hold all the values: some were clipped, and any NaN made 0")
        return notes

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.rint((values.astype(np.float64) - self.low) * self.gain)

    def _count_clipped(self, values: np.ndarray) -> int:
        scaled = self._scaled(values)
        return values.size - int(np.count_nonzero((scaled >= 0) & (scaled <= np.iinfo(self.target).max)))

    @staticmethod
    def _strips(values: np.ndarray) -> list[slice]:
        return [
            slice(*rows) for rows in spans(len(values), max(1, _STRIP_SAMPLES * len(values) // values.size))
        ]
