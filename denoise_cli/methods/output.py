"""The handling that all methods share: the no-data value, the mask and the output's sample type."""

from numbers import Real

import numpy as np
from numpy.typing import DTypeLike

from denoise_cli.arguments import ArgumentError, Report, SampleType, check_choice
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.mask import Mask
from denoise_cli.pixels.no_data import as_sample
from denoise_cli.pixels.retyping import Retyping, ValueSample


class OutputConversion:
    """A method works on `canvas`, and returns its result through `finished`."""

    def __init__(
        self,
        image: np.ndarray,
        valid: np.ndarray | None,
        nodata: float | None,
        dtype: DTypeLike | None,
        mask: np.ndarray | None = None,
    ) -> None:
        target = None if dtype is None else _sample_type(dtype)
        changes_type = target is not None and target != np.asarray(image).dtype
        self.canvas = Canvas(image, valid, fractions=changes_type)
        self.mask = None if mask is None else Mask.of(mask, self.canvas.image.shape)
        self._warnings: list[str] = []
        self._no_data = None if nodata is None else self._as_sample(nodata)
        if self._no_data is not None:
            self.canvas = self.canvas.without(self.canvas.pixels == self._no_data)
        self._retyping = Retyping(self.canvas.image.dtype if target is None else target)
        if target is not None and changes_type and target.kind != "f":
            sample = ValueSample().add(self.canvas.image, self.canvas.given_valid)
            self._retyping = Retyping.of(self.canvas.image.dtype, sample, target)
            self._warnings += [self._retyping.loss] if self._retyping.loss else []

    def finished(self, result: np.ndarray, report: Report | None) -> np.ndarray:
        image = self.canvas.image
        if self.mask:
            result = self.mask.mixed(image, result)
        if self.canvas.fractions:
            self._warnings += self._retyping.warnings(image.dtype, result)
        if report is not None and self._warnings:
            report["warnings"] = [*report.get("warnings", ()), *self._warnings]
        if self._no_data is None:
            return self._retyping(result)
        return self._retyping.beside_no_data(result, image, self._no_data)

    def _as_sample(self, nodata: float) -> np.generic | None:
        if not isinstance(nodata, Real):
            raise ArgumentError(f"nodata must be a number, not {nodata!r}")
        dtype = self.canvas.image.dtype
        sample = as_sample(nodata, dtype)
        if sample is None and np.isfinite(float(nodata)):
            self._warnings.append(f"no {dtype.name} sample can equal the no-data value {float(nodata):g}")
        return sample


def _sample_type(dtype: DTypeLike) -> np.dtype:
    try:
        name = np.dtype(dtype).name
    except TypeError:
        name = str(dtype)
    check_choice("dtype", name, SampleType)
    return np.dtype(name)
