"""HEIC and HEIF, through the `heif` extra."""

import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.errors import FileError, blamed_on
from denoise_cli.files.metadata import boxes
from denoise_cli.files.metadata.record import EXIF_PREFIX, Metadata, bare_exif, unusual_cicp
from denoise_cli.files.picture import Picture, Plane, plane_of
from denoise_cli.files.samples import straightened

try:
    import pillow_heif
except ImportError as error:
    raise FileError("HEIC needs the heif extra: pip install 'denoise-cli[heif]'") from error

DEFAULT_QUALITY = 90

_LOSSLESS = -1
_BT601_MATRIX = 6
_CARRIED = (
    "primary",
    "tiling",
    "pixel_aspect_ratio",
    "content_light_level",
    "mastering_display_colour_volume",
    "ambient_viewing_environment",
)
_ONE_THREAD = {"x265:pools": "none", "x265:frame-threads": "1"}


@dataclass(frozen=True)
class _Native:
    infos: list[dict[str, Any]]
    """What pillow-heif tells of each image."""


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    boxes.check_whole(data)

    def opened() -> list[Any]:
        return list(pillow_heif.open_heif(data, convert_hdr_to_8bit=False, hdr_to_16bit=False))

    images = opened()
    for image in images:
        limit.check(image.size[0], image.size[1], planes=len(images))
    infos = [image.info for image in images]
    warnings = []
    if any(info.get("depth_images") or info.get("aux") for info in infos):
        warnings.append("only the main picture was kept: its depth map, HDR gain map or mattes were dropped")
    if b"mpvd" in boxes.kinds(data):
        warnings.append("the motion photo's video was dropped")
    shape = (len(images),) if len({(image.size, image.mode) for image in images}) == 1 else None

    def planes() -> Iterator[Plane]:
        return map(_plane, opened())

    return Picture(
        "heif",
        len(images),
        planes,
        _metadata(infos[0]),
        warnings,
        stack_shape=lambda: shape,
        is_lossy=True,
        native=_Native(infos),
    )


def _plane(image: Any) -> Plane:
    bits = image.info["bit_depth"]
    plane = plane_of(np.array(image)[:, : image.size[0]], top=2**bits - 1 if bits > 8 else None)
    if image.premultiplied_alpha and plane.alpha is not None:
        return replace(plane, pixels=straightened(plane.pixels, plane.alpha, plane.white))
    return plane


def _metadata(info: dict[str, Any]) -> Metadata:
    colors = info.get("nclx_profile")
    cicp = unusual_cicp(colors["color_primaries"], colors["transfer_characteristics"]) if colors else None
    metadata = Metadata(
        bare_exif(info.get("exif")), info.get("icc_profile") or None, info.get("xmp"), cicp=cicp
    )
    # libheif has turned the pixels already.
    return metadata.upright().with_dpi_from_exif()


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    return Capacity(
        "HEIC",
        () if picture.native else (255, 1023, 4095),
        metadata=("exif", "icc", "xmp", "dpi", "cicp"),
        pages="any" if picture.native else "none",
        longest_side=16384,
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    infos = picture.native.infos if isinstance(picture.native, _Native) else [{}]
    file, has_alpha = pillow_heif.HeifFile(), False
    for plane, info in zip(picture.planes(), infos, strict=True):
        metadata = _metadata(info) if info else picture.metadata
        if options.strip:
            metadata = metadata.stripped()
        has_alpha |= plane.alpha is not None
        image = file.add_frombytes(_mode(plane), plane.size, plane.samples().tobytes())
        image.info |= _info_for(metadata.with_dpi_in_exif()) | {
            key: info[key] for key in _CARRIED if key in info
        }
    # Alpha is coded at the colours' quality, so only lossless coding leaves it untouched.
    quality = options.quality
    if quality is None:
        quality = _LOSSLESS if has_alpha else DEFAULT_QUALITY
    elif has_alpha:
        options.warn("HEIC codes alpha at the same quality as the colours: it may have changed slightly")
    buffer = io.BytesIO()
    with blamed_on("cannot be encoded as HEIC"):
        file.save(buffer, quality=quality, chroma=infos[0].get("chroma", 444), enc_params=dict(_ONE_THREAD))
    target.write(buffer.getvalue())


def _mode(plane: Plane) -> str:
    bits = plane.white.bit_length()
    mode = ("L" if plane.model == "grey" else "RGB") + ("" if plane.alpha is None else "A")
    return mode if bits == 8 else f"{mode};{bits}"


def _info_for(metadata: Metadata) -> dict[str, Any]:
    info: dict[str, Any] = {"exif": metadata.exif and EXIF_PREFIX + metadata.exif, "xmp": metadata.xmp}
    if metadata.icc:
        info["icc_profile"] = metadata.icc
    if metadata.cicp:
        colors = dict(zip(("color_primaries", "transfer_characteristics"), metadata.cicp, strict=True))
        colors |= {"matrix_coefficients": _BT601_MATRIX, "full_range_flag": 1}
        info |= {"nclx_profile": colors, **colors}
    return info
