"""Convert a result to a sample type other than its input's."""

from dataclasses import dataclass, replace

import numpy as np

from denoise_cli.arguments import ArgumentError
from denoise_cli.pixels.no_data import Sample, nudged_off_no_data
from denoise_cli.pixels.tiles import spans

_MOST_SAMPLED = 1 << 18
# This stride shares no factor with the usual numbers of channels, so every channel is sampled.
_THINNING = 7
_STRIP_SAMPLES = 1 << 18
# Floats up to this value count as a 0-1 scale, because noise pushes them a little beyond 1.
_BRIGHTEST_UNIT_FLOAT = 1.5
# This share of the values decides the conversion. The rest may be lamps or hot pixels.
_BULK = 0.99
_MOST_CLIPPED = 0.25
# A conversion that leaves fewer levels than the first is refused, and fewer than the second gets a warning.
_FEWEST_LEVELS, _FEW_LEVELS = 16, 32


class ValueSample:
    """A bounded, even sample of the values of any number of planes. Zeros, which may be most, count once."""

    def __init__(self) -> None:
        self._values, self._extremes, self._stride = np.empty(0), np.empty(0), 1

    def add(self, pixels: np.ndarray, valid: np.ndarray | None) -> "ValueSample":
        for rows in _strips(pixels):
            strip = np.atleast_3d(pixels[rows])
            known = np.isfinite(strip) & (valid is None or np.atleast_3d(np.asarray(valid[rows], bool)))
            if (values := strip[known]).size:
                extremes = np.append(self._extremes, [values.min(), values.max()])
                self._extremes = np.unique([extremes.min(), extremes.max()])
                self._values = np.append(self._values, values[values != 0][:: self._stride])
            if self._values.size > _MOST_SAMPLED:
                self._values, self._stride = self._values[::_THINNING], self._stride * _THINNING
        return self

    @property
    def values(self) -> np.ndarray:
        return np.append(self._values, np.setdiff1d(self._extremes, self._values))


@dataclass(frozen=True)
class Retyping:
    """A value `v` of the input becomes `(v - low) * gain`, rounded and clipped if `target` is an integer."""

    target: np.dtype
    low: float = 0.0
    gain: float = 1.0
    loss: str | None = None
    """A warning, if few of the input's levels are left."""

    @classmethod
    def of(
        cls, source: np.dtype, sample: ValueSample, target: np.dtype, white: int | None = None
    ) -> "Retyping":
        """Choose the conversion to an integer type.

        Between integer types, the range up to `white` is scaled to the target's range. Floats keep their
        units. There are two exceptions: floats from 0 to 1 are treated as black to white, and wide integers
        that fit in the target are treated as counts, and not scaled.
        """
        top, values = np.iinfo(target).max, sample.values
        retyping, is_black_to_white = cls(target), False
        if source.kind == "f":
            if (values % 1).any() and np.quantile(values, _BULK) <= _BRIGHTEST_UNIT_FLOAT:
                retyping, is_black_to_white = cls(target, gain=top), True
        elif source.itemsize < 4 or white or retyping._count_clipped(values) > (1 - _BULK) * values.size:
            info = None if source.kind == "b" else np.iinfo(source)
            low, high = (info.min, white or info.max) if info else (0, 1)
            retyping = cls(target, low, top / (high - low))
            is_black_to_white = low == 0 and source.itemsize < 4
        if (had := len(np.unique(values))) < 2:
            return retyping
        levels = np.unique(retyping(values))
        # A flat grey picture naturally has few levels, and looks the same after the conversion.
        may_be_flat = is_black_to_white and levels[-1] >= _FEWEST_LEVELS
        is_crushed = len(levels) < 2 or (not may_be_flat and len(levels) < min(_FEWEST_LEVELS, had / 2))
        if is_crushed or retyping._count_clipped(values) > _MOST_CLIPPED * values.size:
            raise ArgumentError(
                f"dtype {target} cannot hold these {source.name} values, from {values.min():.6g} "
                f"to {values.max():.6g}; use float32"
            )
        if len(levels) < min(_FEW_LEVELS, had / 2):
            loss = f"the values were reduced to about {len(levels)} levels of {target}"
            return replace(retyping, loss=loss)
        return retyping

    def __call__(self, values: np.ndarray) -> np.ndarray:
        if values.dtype == self.target and (self.low, self.gain) == (0, 1):
            return values
        result = np.empty(values.shape, self.target)
        for rows in _strips(values):
            if self.target.kind == "f":
                largest = np.finfo(self.target).max
                strip = values[rows].astype(np.float64)
                result[rows] = np.where(np.isinf(strip), strip, strip.clip(-largest, largest))
            else:
                result[rows] = np.nan_to_num(self._scaled(values[rows])).clip(0, np.iinfo(self.target).max)
        return result

    def beside_no_data(self, values: np.ndarray, original: np.ndarray, no_data: Sample) -> np.ndarray:
        """Convert the values so that only the original's `no_data` samples equal the converted `no_data`."""
        fill = self(np.array([no_data]))[0]
        return nudged_off_no_data(self(values), fill, original, no_data)

    def warnings(self, source: np.dtype, values: np.ndarray) -> list[str]:
        """Return warnings on what the conversion assumes or clips. `values` are in `source`'s units."""
        is_float = source.kind == "f"
        if self.target.kind == "f" or (not is_float and (self.low, self.gain) != (0, 1)):
            return []
        notes = [f"floats from 0 to 1 were scaled to the range of {self.target}"] * (self.gain != 1)
        if any(self._count_clipped(values[rows]) for rows in _strips(values)):
            nan = ", and any NaN made 0" * is_float
            notes.append(f"{self.target} cannot hold all the values: some were clipped{nan}")
        return notes

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore", invalid="ignore"):
            return np.rint((values.astype(np.float64) - self.low) * self.gain)

    def _count_clipped(self, values: np.ndarray) -> int:
        scaled = self._scaled(values)
        return values.size - int(np.count_nonzero((scaled >= 0) & (scaled <= np.iinfo(self.target).max)))


def _strips(values: np.ndarray) -> list[slice]:
    return [slice(*rows) for rows in spans(len(values), max(1, _STRIP_SAMPLES * len(values) // values.size))]
