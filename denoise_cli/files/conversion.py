"""Converting a picture to what a format can hold, with warnings. It is refused if most would be lost."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from denoise_cli.files.codecs.contract import Capacity, Options
from denoise_cli.files.color import is_srgb, to_grey, to_rgb, to_srgb
from denoise_cli.files.errors import FileError
from denoise_cli.files.metadata import xmp
from denoise_cli.files.picture import MODEL_CHANNELS, Picture, Plane, plane_of
from denoise_cli.files.samples import by_strips, rescaled, straightened, turned_upright

_LABELS = {
    "exif": "EXIF",
    "icc": "the ICC profile",
    "xmp": "XMP",
    "iptc": "IPTC",
    "dpi": "DPI",
    "cicp": "the wide-gamut or HDR colour tag",
    "comment": "the comment",
}
_SAMPLED_PIXELS = 1 << 16
_FEWEST_LEVELS, _FEWEST_FLOAT_LEVELS = 4, 16


class Conversion:
    """The steps that convert each plane, and the metadata that remains. The first plane decides both."""

    def __init__(self, picture: Picture, first: Plane, capacity: Capacity, options: Options) -> None:
        self.metadata, format = picture.metadata, options.format
        self._capacity, self._name, self._warn = capacity, capacity.name, options.lose
        self._is_still = picture.plane_count == 1
        self._steps: list[Callable[[Plane], Plane]] = []
        # A subsampled copy of the first plane goes through each step, to show what the next step will
        # receive.
        step = max(1, math.isqrt(math.prod(first.size) // _SAMPLED_PIXELS))
        self._probe = _map_arrays(first, lambda array: array[::step, ::step].copy())
        self._check_extent(picture, first)
        if first.is_premultiplied and format != picture.format:
            self._add(_straightened)
        self._fit_channels(is_bare_array=picture.format == "npy")
        self._fit_type()
        self._fit_color(keeps_values=format in ("npy", "fits"))
        self._fit_alpha()
        self._fit_depth(first)
        self._fit_to_floats()
        if ("exif" not in capacity.metadata or options.strip) and not capacity.handles_orientation:
            self._turn_upright()
        self._fit_metadata(options.strip, is_native=picture.format == format)

    def apply(self, plane: Plane) -> Plane:
        for step in self._steps:
            plane = step(plane)
        return plane

    def _add(self, step: Callable[[Plane], Plane], warning: str = "") -> None:
        self._steps.append(step)
        self._probe = step(self._probe)
        if warning:
            self._warn(warning)

    def _refuse(self, what: str) -> FileError:
        return FileError(f"{self._name} cannot hold {what}; write a TIFF instead")

    def _check_extent(self, picture: Picture, first: Plane) -> None:
        capacity, count = self._capacity, picture.plane_count
        if max(first.size) > capacity.longest_side:
            raise self._refuse(f"an image more than {capacity.longest_side} pixels wide or high")
        if count == 1 or (picture.plays is not None and capacity.animation):
            return
        if capacity.pages == "none":
            raise self._refuse(f"{count} {'pages' if picture.plays is None else 'frames'}")
        if capacity.pages == "alike" and picture.stack_shape and picture.stack_shape() is None:
            raise self._refuse("pages of different sizes or types")
        if picture.plays is not None:
            self._warn(
                f"{self._name} cannot hold an animation: the frames became pages, without their timing"
            )

    def _fit_channels(self, is_bare_array: bool) -> None:
        probe = self._probe
        count, colors = probe.channels, MODEL_CHANNELS[probe.model]
        if "bands" in self._capacity.models:
            return
        if count == colors:
            if count == 1:
                self._add(lambda plane: replace(plane, pixels=plane.pixels.reshape(plane.pixels.shape[:2])))
        elif count == 3 and not colors:
            self._add(partial(replace, model="rgb"), "the three bands were written as red, green and blue")
        elif count == 4 and is_bare_array:
            self._add(lambda plane: plane_of(plane.pixels), "the fourth channel was written as alpha")
        elif count < 2 * colors:
            self._add(
                lambda plane: replace(plane, pixels=plane.pixels[..., :colors]),
                f"{self._name} cannot hold {count} channels: only the first {colors} were kept",
            )
        else:
            raise self._refuse(f"{count} bands")

    def _fit_type(self) -> None:
        dtype = self._probe.pixels.dtype
        if self._capacity.any_type or (dtype.kind == "u" and dtype.itemsize <= 2):
            return
        if dtype.kind == "b":
            self._add(partial(_rescaled, white=1, new_white=255))
            return
        white = _likely_white(self._probe)
        if white is None:
            raise self._refuse(f"the range of these {dtype.name} values")
        self._add(
            partial(_rescaled, white=white, new_white=255 if white == 255 else 65535),
            f"{self._name} cannot hold {dtype.name}: values from 0 (black) to {white} (white) were rounded, "
            f"others clipped{', and any NaN made black' if dtype.kind == 'f' else ''}",
        )

    def _fit_color(self, keeps_values: bool) -> None:
        model, models, icc = self._probe.model, self._capacity.models, self.metadata.icc
        if model not in (*models, "grey", "rgb"):
            warning = f"{self._name} cannot hold {model.upper()}: converted to RGB"
            self._add(partial(to_srgb, icc=None if model == "ycbcr" else icc), warning)
            if model != "ycbcr":
                self.metadata = replace(self.metadata, icc=None)
        icc, model = self.metadata.icc, self._probe.model
        if icc and not keeps_values and ("icc" not in self._capacity.metadata or model not in models):
            if not is_srgb(icc):
                warning = f"{self._name} cannot hold this ICC profile: colours were converted to sRGB"
                self._add(partial(to_srgb, icc=icc), warning)
                self.metadata = replace(self.metadata, icc=None)
            elif model not in models:
                self.metadata = replace(self.metadata, icc=None)
        if model not in models:
            step, now = (to_rgb, "RGB") if model == "grey" else (to_grey, "grey")
            self._add(step, f"{self._name} cannot hold {model.upper()}: converted to {now}")

    def _fit_alpha(self) -> None:
        if self._capacity.alpha != "full":
            self._add(self._with_less_alpha)

    def _with_less_alpha(self, plane: Plane) -> Plane:
        alpha, white = plane.alpha, plane.white
        if alpha is None:
            return plane
        if self._capacity.alpha == "binary":
            if ((alpha > 0) & (alpha < white)).any():
                self._warn(
                    f"{self._name} cannot hold partial transparency: each pixel is now shown or hidden"
                )
            return replace(plane, alpha=(alpha > white // 2) * alpha.dtype.type(white))
        if alpha.min() >= white:
            return replace(plane, alpha=None)
        self._warn(f"{self._name} cannot hold transparency (alpha): the picture was put on white")
        paper = 0 if plane.model == "cmyk" else white

        def flatten(pixels: np.ndarray, opacity: np.ndarray) -> np.ndarray:
            share = opacity.reshape(opacity.shape + (1,) * (pixels.ndim - 2)) / white
            mixed = pixels * share + paper * (1 - share)
            return mixed if pixels.dtype.kind == "f" else np.rint(mixed)

        return replace(plane, pixels=by_strips(flatten, plane.pixels.dtype, plane.pixels, alpha), alpha=None)

    def _fit_depth(self, first: Plane) -> None:
        whites, white, dtype = self._capacity.whites, self._probe.white, self._probe.pixels.dtype
        if not whites or white in whites or dtype.kind != "u" or dtype.itemsize > 2:
            return
        new_white = next((candidate for candidate in whites if candidate > white), whites[-1])
        warning = f"{self._name} cannot hold samples from 0 to {white}: they were scaled to 0 to {new_white}"
        if new_white < white:
            bits, new_bits = white.bit_length(), new_white.bit_length()
            warning = f"{self._name} cannot hold {bits}-bit samples: the depth was reduced to {new_bits} bits"
            is_dark = (
                first.pixels.dtype == dtype and 0 < first.pixels.max() < _FEWEST_LEVELS * white / new_white
            )
            if is_dark and self._is_still:
                raise self._refuse(f"these {bits}-bit values, which would all be black in {new_bits} bits")
        self._add(partial(_rescaled, white=white, new_white=new_white), warning)

    def _fit_to_floats(self) -> None:
        if self._capacity.only_floats and self._probe.pixels.dtype.kind != "f":
            white = self._probe.white
            self._add(
                _as_floats, f"{self._name} holds floats: values from 0 to {white} were scaled to 0 to 1"
            )

    def _turn_upright(self) -> None:
        orientation = self.metadata.orientation
        self._add(lambda plane: _map_arrays(plane, lambda array: turned_upright(array, orientation)))
        if orientation > 4 and (dpi := self.metadata.dpi):
            self.metadata = replace(self.metadata, dpi=(dpi[1], dpi[0]))

    def _fit_metadata(self, strip: bool, is_native: bool) -> None:
        attachments = self.metadata.attachments
        if strip:
            self.metadata = self.metadata.stripped()
            if attachments:
                self._warn(f"dropped by --strip: {', '.join(attachments)}")
        metadata = self.metadata
        foreign = (
            () if is_native else metadata.attachments + metadata.native_only + metadata.display_transforms
        )
        if metadata.xmp:
            kept = metadata.xmp if is_native else xmp.without_attachments(metadata.xmp)
            self.metadata = replace(metadata, xmp=xmp.without_signature(kept))
        lost: dict[str, Any] = {
            field: None
            for field in _LABELS
            if getattr(self.metadata, field) and field not in self._capacity.metadata
        }
        if names := [*(_LABELS[field] for field in lost), *foreign]:
            self._warn(f"dropped, as {self._name} has no place for it: {', '.join(names)}")
        self.metadata = replace(self.metadata, **lost)


def _map_arrays(plane: Plane, change: Callable[[np.ndarray], np.ndarray]) -> Plane:
    alpha, valid = (None if array is None else change(array) for array in (plane.alpha, plane.valid))
    return replace(plane, pixels=change(plane.pixels), alpha=alpha, valid=valid)


def _straightened(plane: Plane) -> Plane:
    if plane.alpha is None or not plane.is_premultiplied:
        return plane
    return replace(plane, pixels=straightened(plane.pixels, plane.alpha, plane.white), is_premultiplied=False)


def _as_floats(plane: Plane) -> Plane:
    white = np.float32(plane.white)
    alpha = None if plane.alpha is None else plane.alpha.astype(np.float32) / white
    return replace(plane, pixels=plane.pixels.astype(np.float32) / white, alpha=alpha, top=None, no_data=None)


def _rescaled(plane: Plane, white: int, new_white: int) -> Plane:
    opaque = plane.white if plane.alpha is None or plane.alpha.max() <= 1 else white
    alpha = None if plane.alpha is None else rescaled(plane.alpha, opaque, new_white)
    return replace(plane, pixels=rescaled(plane.pixels, white, new_white), alpha=alpha, top=new_white)


def _likely_white(plane: Plane) -> int | None:
    """Return the white level (1, 255 or 65535) that holds most values without crushing them, or None."""
    values = plane.pixels if plane.valid is None else plane.pixels[plane.valid]
    values = values[np.isfinite(values) & (values != 0)].astype(np.float64)
    is_float = plane.pixels.dtype.kind == "f"
    if not values.size:
        return 255
    high = np.quantile(values, 0.99, method="lower")
    for white in (1, 255, 65535) if is_float else (255, 65535):
        fits = np.mean((values >= 0) & (values <= white)) >= 0.75 and high <= 2 * white
        if fits:
            return None if is_float and white == 255 and high < _FEWEST_FLOAT_LEVELS else white
    return None
