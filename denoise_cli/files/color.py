"""Converting a plane to another colour model, when the output format cannot hold the original one."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from denoise_cli.files.picture import Plane
from denoise_cli.files.samples import by_strips, rescaled

_RELATIVE_COLORIMETRIC, _BLACK_POINT_COMPENSATION = 1, 0x2000
_LUMA = np.array([0.299, 0.587, 0.114])
_RGB_FROM_YCBCR = np.array([[1, 0, 1.402], [1, -0.344136, -0.714136], [1, 1.772, 0]])
# This matrix is adapted to D50, the white point of TIFF's Lab, and expects that white as (1, 1, 1).
_LINEAR_SRGB_FROM_XYZ = np.array(
    [
        [3.1338561, -1.6168667, -0.4906146],
        [-0.9787684, 1.9161415, 0.0334540],
        [0.0719453, -0.2289914, 1.4052427],
    ]
) * [0.96422, 1, 0.82521]


def is_srgb(icc: bytes) -> bool:
    """Return whether a profile contains a name of plain sRGB, in either ASCII or UTF-16."""
    names = ("sRGB IEC61966-2", "sRGB built-in")
    return any(name.encode(encoding) in icc for name in names for encoding in ("ascii", "utf-16-be"))


def to_rgb(plane: Plane) -> Plane:
    return replace(plane, pixels=np.dstack([plane.pixels] * 3), model="rgb")


def to_grey(plane: Plane) -> Plane:
    def luma(strip: np.ndarray) -> np.ndarray:
        return np.rint(strip @ _LUMA)

    return replace(plane, pixels=by_strips(luma, plane.pixels.dtype, plane.pixels), model="grey")


def to_srgb(plane: Plane, icc: bytes | None) -> Plane:
    """Convert unsigned samples to sRGB, by their profile if usable, or else by formula. Grey stays grey."""
    model = plane.model
    if icc and model in ("grey", "rgb", "cmyk") and plane.pixels.dtype.kind == "u":
        with suppress(RuntimeError, ValueError):
            return replace(plane, pixels=_by_profile(plane, icc), model="grey" if model == "grey" else "rgb")
    if model in ("grey", "rgb"):
        return plane
    formula = {"cmyk": _from_cmyk, "ycbcr": _from_ycbcr, "lab": _from_lab}[model]

    def convert(strip: np.ndarray) -> np.ndarray:
        return np.rint(np.clip(formula(strip / plane.white), 0, 1) * plane.white)

    return replace(plane, pixels=by_strips(convert, plane.pixels.dtype, plane.pixels), model="rgb")


def _by_profile(plane: Plane, icc: bytes) -> np.ndarray:
    import imagecodecs

    full = 255 if plane.white == 255 else 65535
    pixels = np.ascontiguousarray(plane.pixels) if full == 255 else rescaled(plane.pixels, plane.white, full)
    converted = imagecodecs.cms_transform(
        pixels,
        icc,
        imagecodecs.cms_profile("srgb"),
        colorspace="gray" if plane.model == "grey" else plane.model,
        outcolorspace="rgb",
        intent=_RELATIVE_COLORIMETRIC,
        flags=_BLACK_POINT_COMPENSATION,
    )
    if plane.model == "grey":
        converted = converted[..., 1]
    return converted if full == plane.white else rescaled(converted, full, plane.white)


def _from_cmyk(inks: np.ndarray) -> np.ndarray:
    return (1 - inks[..., :3]) * (1 - inks[..., 3:])


def _from_ycbcr(samples: np.ndarray) -> np.ndarray:
    return (samples - [0, 128 / 255, 128 / 255]) @ _RGB_FROM_YCBCR.T


def _from_lab(samples: np.ndarray) -> np.ndarray:
    y = (100 * samples[..., 0] + 16) / 116
    a, b = 255 * samples[..., 1] - 128, 255 * samples[..., 2] - 128
    roots = np.dstack([y + a / 500, y, y - b / 200])
    xyz = np.where(roots > 6 / 29, roots**3, 3 * (6 / 29) ** 2 * (roots - 4 / 29))
    linear = np.maximum(xyz @ _LINEAR_SRGB_FROM_XYZ.T, 0)
    return np.where(linear > 0.0031308, 1.055 * linear ** (1 / 2.4) - 0.055, 12.92 * linear)
