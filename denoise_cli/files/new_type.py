"""Converting planes to the sample type that `--dtype` asks for."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from denoise_cli.arguments import ArgumentError, SampleType
from denoise_cli.files.codecs.contract import Options
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.samples import rescaled
from denoise_cli.pixels.canvas import full_range
from denoise_cli.pixels.no_data import as_sample
from denoise_cli.pixels.retyping import Retyping, ValueSample


def changes_type(plane: Plane, dtype: SampleType | None) -> bool:
    return dtype is not None and (plane.pixels.dtype.name != dtype or plane.top is not None)


def with_no_data(picture: Picture, value: float | None) -> Picture:
    """Set `value` as the no-data value of planes that declare none, so that no sample is rounded to it."""

    def marked(plane: Plane) -> Plane:
        if (
            value is None
            or plane.no_data is not None
            or (fill := as_sample(value, plane.pixels.dtype)) is None
        ):
            return plane
        has_data = np.atleast_3d(plane.pixels != fill) & (plane.valid is None or np.atleast_3d(plane.valid))
        return replace(
            plane, no_data=fill.item(), is_no_data_given=True, valid=has_data.reshape(plane.pixels.shape)
        )

    return picture if value is None else replace(picture, planes=lambda: map(marked, picture.planes()))


class NewType:
    """Converts planes to the new type. All planes of one source type share a scale that suits them all."""

    def __init__(self, picture: Picture, options: Options) -> None:
        self._dtype, self._options = options.dtype, options
        self._retypings: dict[tuple[str, int], Retyping] = {}
        self._samples = defaultdict[tuple[str, int], ValueSample](ValueSample)
        if self._dtype not in (None, "float32") and picture.plane_count > 1:
            for plane in picture.planes():
                self._samples[plane.pixels.dtype.name, plane.white].add(plane.pixels, plane.valid)

    def applied(self, plane: Plane, pixels: np.ndarray) -> Plane:
        """Return the plane with `pixels`, given in its original units, converted to the new type."""
        if not changes_type(plane, self._dtype):
            return plane
        source, target = plane.pixels.dtype, np.dtype(self._dtype)
        if plane.model in ("lab", "ycbcr"):
            raise ArgumentError(
                f"--dtype cannot convert {plane.model.upper()} samples; convert them to RGB first"
            )
        if (key := (source.name, plane.white)) not in self._retypings and target.kind != "f":
            sample = self._samples.get(key) or ValueSample().add(plane.pixels, plane.valid)
            self._retypings[key] = Retyping.of(source, sample, target, plane.top)
        retyping = self._retypings.get(key, Retyping(target))
        if retyping.loss:
            self._options.lose(retyping.loss)
        for warning in retyping.warnings(source, pixels):
            self._options.warn(warning)
        alpha, no_data = plane.alpha, plane.no_data
        if alpha is not None and target.kind == "f":
            alpha = (alpha / np.float32(plane.white)).astype(target)
        elif alpha is not None:
            alpha = rescaled(alpha, plane.white, int(full_range(target)))
        if no_data is None:
            return replace(plane, pixels=retyping(pixels), alpha=alpha, top=None)
        pixels = retyping.beside_no_data(pixels, plane.pixels, no_data)
        return replace(
            plane, pixels=pixels, alpha=alpha, top=None, no_data=retyping(np.array([no_data])).item()
        )
