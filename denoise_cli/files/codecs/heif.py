"""HEIC and HEIF, through the `heif` extra."""

import io
from dataclasses import dataclass, replace
from typing import Any, BinaryIO

import numpy as np
import pillow_heif

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.errors import UnsupportedError, blamed_on
from denoise_cli.files.metadata import boxes, grafting, xmp
from denoise_cli.files.metadata.items import Container
from denoise_cli.files.metadata.record import EXIF_PREFIX, Metadata, bare_exif, unusual_cicp
from denoise_cli.files.picture import Picture, Plane, plane_of
from denoise_cli.files.samples import straightened

DEFAULT_QUALITY = 90

_UNCODED = "cannot be encoded as HEIC"
_LOSSLESS = -1
_BT601_MATRIX = 6
_BARE_BYTES = 300  # of the boxes around a bare picture
_OTHER_CODINGS = {b"avc1": "H.264", b"vvc1": "VVC", b"jpeg": "JPEG", b"j2k1": "JPEG 2000"}
_CARRIED = (
    "primary",
    "pixel_aspect_ratio",
    "content_light_level",
    "mastering_display_colour_volume",
    "ambient_viewing_environment",
)
# One thread, for repeatable bytes. The preset takes two thirds of the usual time, for 3% more bits.
_SETTINGS = {"preset": "medium", "x265:pools": "none", "x265:frame-threads": "1"}

_Image = tuple[Plane, dict[str, Any]]
"""With what pillow-heif is to know of it."""


@dataclass(frozen=True)
class _Native:
    container: Container
    infos: dict[int, dict[str, Any]]
    """What pillow-heif tells of each picture, by its item's number."""


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    container = Container.read(data)
    has_tracks = bool(boxes.find(data, b"moov"))
    if has_tracks and container.primary not in container.items:
        raise UnsupportedError("a HEIC image sequence with no still picture is not supported")
    numbers = grafting.shown_items(container)
    codings = {tile.kind for number in numbers for tile in grafting.tiles_of(container, number)}
    if others := [name for kind, name in _OTHER_CODINGS.items() if kind in codings]:
        raise UnsupportedError(f"a HEIF file whose pictures are {others[0]}, and not HEVC, is not supported")

    def opened(number: int) -> Any:
        is_plain = number == container.primary and not has_tracks
        whole = data if is_plain else replace(container, primary=number).packed()
        found = pillow_heif.open_heif(whole, convert_hdr_to_8bit=False, hdr_to_16bit=False)
        return found[found.primary_index]

    infos, kinds = {}, set()
    for number in numbers:
        image = opened(number)
        limit.check(image.size[0], image.size[1], planes=len(numbers))
        infos[number] = image.info | {"primary": number == container.primary}
        kinds.add((image.size, image.mode))
    is_merged = any(container.items[it].kind == b"iovl" and not _follows(container, it) for it in numbers)
    return Picture(
        "heif",
        len(numbers),
        lambda: (_plane(opened(number)) for number in numbers),
        replace(_metadata(infos[numbers[0]]), attachments=grafting.attachments(container)),
        stack_shape=lambda: (len(numbers),) if len(kinds) == 1 else None,
        is_lossy=True,
        losses=["the image sequence was dropped: only still pictures are read"] * has_tracks
        + ["the layers of an overlay were merged into one picture"] * is_merged
        + [xmp.SIGNATURE_LOSS] * container.had_signature,
        original=data,
        native=_Native(container, infos),
    )


def _follows(container: Container, number: int) -> bool:
    """Whether it is an overlay of pictures that are denoised in their own right, and so needs no coding."""
    layers = container.targets(b"dimg", number)
    return container.items[number].kind == b"iovl" and set(layers) <= set(grafting.shown_items(container))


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
    native = picture.native
    if not isinstance(native, _Native):
        images = [(next(picture.planes()), _info_for(picture.metadata.with_dpi_in_exif()))]
        target.write(_afresh(images, {}, 0, options))
        return
    container, planes = native.container.copy(), zip(picture.planes(), native.infos.items(), strict=True)
    if options.strip:
        images = [
            (
                plane,
                _info_for(_metadata(info).stripped()) | {key: info[key] for key in _CARRIED if key in info},
            )
            for plane, (_, info) in planes
        ]
        spent = sum(grafting.coded_bytes(container, number) + _BARE_BYTES for number in native.infos)
        target.write(_afresh(images, native.infos[container.primary], spent, options))
        return
    for plane, (number, info) in planes:
        if not _follows(container, number):
            with blamed_on(_UNCODED):
                _graft(container, number, plane, info, options)
    with blamed_on(_UNCODED):
        coded = container.packed()
    target.write(coded)


def _graft(container: Container, number: int, plane: Plane, info: dict[str, Any], options: Options) -> None:
    pixels = grafting.colours_to_code(container, number, plane)
    settings = _info_for(Metadata(cicp=_metadata(info).cicp)) | {"tiling": info.get("tiling")}

    def encode(part: np.ndarray, quality: int) -> bytes:
        return _coded([(replace(plane, pixels=part, alpha=None), settings)], quality, info)

    budget = options.budget(grafting.coded_bytes(container, number) + _BARE_BYTES, DEFAULT_QUALITY)
    bare = budget.fit_image(grafting.as_stored(pixels, container.items[number]), encode)
    grafting.graft(container, number, Container.read(bare), is_cropped=True)


def _afresh(images: list[_Image], like: dict[str, Any], source_bytes: int, options: Options) -> bytes:
    """A file with nothing of the source's container."""
    # Alpha is coded at the colours' quality, so only lossless coding leaves it untouched.
    if any(plane.alpha is not None for plane, _ in images):
        if options.quality is None:
            return _coded(images, _LOSSLESS, like)
        options.warn("HEIC codes alpha at the same quality as the colours: it may have changed slightly")
    budget = options.budget(source_bytes, DEFAULT_QUALITY)
    (first, info), *others = images
    if others or first.alpha is not None:
        return budget.fit(lambda quality: _coded(images, quality, like))
    return budget.fit_image(
        first.pixels, lambda part, quality: _coded([(replace(first, pixels=part), info)], quality, like)
    )


def _coded(images: list[_Image], quality: int, like: dict[str, Any]) -> bytes:
    file, buffer = pillow_heif.HeifFile(), io.BytesIO()
    with blamed_on(_UNCODED):
        for plane, info in images:
            file.add_frombytes(_mode(plane), plane.size, plane.samples().tobytes()).info |= info
        file.save(buffer, quality=quality, chroma=like.get("chroma", 444), enc_params=dict(_SETTINGS))
    return buffer.getvalue()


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
