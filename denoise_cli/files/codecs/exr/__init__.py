"""OpenEXR, through the `exr` extra. Light (radiance) layers become planes; other channels are copied."""

import io
import struct
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, BinaryIO

import numpy as np
import OpenEXR

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.codecs.exr.layers import Layer, layers_named, layers_to_denoise, names_of
from denoise_cli.files.codecs.exr.light import why_not_light
from denoise_cli.files.codecs.exr.parts import Part, joined, split
from denoise_cli.files.errors import FileError, UnsupportedError, blamed_on
from denoise_cli.files.metadata.record import LINEAR_LIGHT, Metadata, decoded_text
from denoise_cli.files.metadata.textures import FINGERPRINT, without_fingerprint
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.samples import premultiplied, reframed
from denoise_cli.runtime.silence import silenced

# `--strip` keeps these attributes as well as those that decoding needs.
_KEPT_BY_STRIP = "name view multiView chunkCount version chromaticities colorInteropID adoptedNeutral envmap"


@dataclass(frozen=True)
class _Native:
    parts: list[Part]
    layers: list[Layer]
    decoded: Callable[[int], Any]
    """Decodes a part by index. Two are cached: the writer's current part, and another for its albedo."""


def read(file: BinaryIO, limit: PixelLimit, wanted: Sequence[str] = ()) -> Picture:
    parts, reasons = split(file.read()), dict[Layer, str | None]()

    def check_size(index: int) -> None:
        limit.check(*parts[index].size, channels=len(list(parts[index].channels())))

    decoded = lru_cache(2)(lambda index: _decoded(parts[index]))

    def is_light(layer: Layer) -> bool:
        check_size(layer.part)
        channels = [decoded(layer.part).channels[name].pixels for name in layer.colours]
        reasons[layer] = why_not_light(channels, layer.is_named_light)
        return reasons[layer] is None

    albedos = layers_named(parts, wanted) if wanted else layers_to_denoise(parts, is_light)
    layers = [(parts[layer.part], layer) for layer in albedos]
    if not layers:
        raise UnsupportedError("it has no colour layer to denoise, only data or deep samples (see --parts)")
    for index in {layer.part for layer in (*albedos, *albedos.values()) if layer}:
        check_size(index)
    limit.check_stack(sum(part.size[0] * part.size[1] for part, _ in layers))
    native = _Native(parts, list(albedos), decoded)

    @lru_cache(1)  # The passes of a view layer share one array.
    def albedo_in(origin: tuple[int, int], size: tuple[int, int], albedo: Layer) -> np.ndarray:
        pixels = _plane(native.decoded(albedo.part).channels, albedo).pixels.astype(np.float32)
        return reframed(pixels, parts[albedo.part].origin, origin, size)

    def planes() -> Iterator[Plane]:
        for layer, albedo in albedos.items():
            part = parts[layer.part]
            yield replace(
                _plane(native.decoded(layer.part).channels, layer),
                albedo=albedo_in(part.origin, part.size, albedo) if albedo else None,
                is_rendered=part.text("generatedBy").startswith("Mitsuba"),
                keep_reason=reasons.get(layer),
                origin=part.origin,
            )

    warnings = {
        "the deep samples were copied, not denoised": any(part.is_deep for part in parts),
        "the smaller levels were copied, not denoised": any(part.has_levels for part, _ in layers),
    }
    names, copied = names_of(parts, native.layers)
    own = {
        "the other channels": bool(copied),
        "OpenEXR's attributes": any(
            it.attributes.keys() - it.bare().attributes.keys() - {"comments"} for it in parts
        ),
        "the display window": any(part.value("dataWindow") != part.value("displayWindow") for part in parts),
    }
    metadata = Metadata(
        cicp=LINEAR_LIGHT,
        comment=decoded_text(parts[0].value("comments")) or None,
        native_only=tuple(name for name, is_there in own.items() if is_there),
    )
    are_alike = len({(part.size, len(layer.colours), bool(layer.alpha)) for part, layer in layers}) == 1
    return Picture(
        "exr",
        len(layers),
        planes,
        metadata,
        [warning for warning, is_so in warnings.items() if is_so],
        stack_shape=lambda: (len(layers),) if are_alike else None,
        has_layers=True,
        is_rounded=any(part.is_lossy or _mixes_types(part, layer) for part, layer in layers),
        parts=names,
        copied_parts=copied,
        native=native,
    )


def _mixes_types(part: Part, layer: Layer) -> bool:
    """Return whether the layer mixes half and float channels, so part of its plane is stored as halves."""
    return len({channel.type for channel in part.channels() if channel.name in layer.colours}) > 1


def _decoded(part: Part) -> Any:
    with silenced():  # For a damaged part, the library prints the error and returns no parts.
        found = OpenEXR.File(io.BytesIO(b"".join(joined([part.bare()]))), separate_channels=True).parts
    if not found:
        raise FileError("the file is damaged (its pixels cannot be decoded)")
    return found[0]


def _plane(channels: dict[str, Any], layer: Layer) -> Plane:
    pixels = np.dstack([channels[name].pixels for name in layer.colours])
    alpha = np.array(channels[layer.alpha].pixels) if layer.alpha else None
    # A pixel with zero alpha can still emit light, as a flame does.
    valid = None if alpha is None or alpha.all() else (alpha != 0) | pixels.any(axis=2)
    if len(layer.colours) == 1:
        return Plane(pixels[..., 0], valid, alpha, "grey", is_premultiplied=True)
    return Plane(pixels, valid, alpha, "rgb" if len(layer.colours) == 3 else "bands", is_premultiplied=True)


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    has_levels = isinstance(picture.native, _Native) and any(part.has_levels for part in picture.native.parts)
    return Capacity(
        "OpenEXR with smaller levels" if has_levels else "OpenEXR",
        whites=(),
        types=() if has_levels else ("float32",),
        any_type=True,
        only_floats=True,
        metadata=("comment", *["cicp"] * (picture.metadata.cicp == LINEAR_LIGHT)),
        pages="any" if picture.native else "none",
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    planes = picture.planes()
    if isinstance(picture.native, _Native):
        parts = [
            _updated_part(picture.native, index, planes, options)
            for index in range(len(picture.native.parts))
        ]
    else:
        parts = [_part_from_plane(next(planes), picture.metadata)]
    target.writelines(joined(parts))


def _updated_part(native: _Native, index: int, planes: Iterator[Plane], options: Options) -> Part:
    part = native.parts[index]
    if options.strip:
        names = {*part.bare().attributes, *_KEPT_BY_STRIP.split()}
        kept = {
            name: it
            for name, it in part.attributes.items()
            if name in names or name.startswith("cryptomatte/")
        }
        part = replace(part, attributes=kept)
    if not (layers := [layer for layer in native.layers if layer.part == index]):
        return part
    decoded, is_unchanged = native.decoded(index), True
    old = decoded.channels
    pixels = {name: np.array(channel.pixels) for name, channel in old.items()}
    for layer, plane in zip(layers, planes, strict=False):
        is_unchanged &= plane.is_unchanged
        for name, values in zip(layer.colours, np.moveaxis(np.atleast_3d(plane.pixels), 2, 0), strict=True):
            pixels[name] = np.ascontiguousarray(values, options.dtype or pixels[name].dtype)
    if is_unchanged:
        return part
    part = _without_fingerprint(part)
    header = {name: value for name, value in decoded.header.items() if name not in ("channels", "tiles")}
    if part.is_tiled:
        header["tiles"] = tiles = OpenEXR.TileDescription()
        tiles.xSize, tiles.ySize = struct.unpack_from("<II", part.value("tiles"))
    # The library expects a subsampled channel in a full-size array, and reads only the leading values.
    channels = {
        name: OpenEXR.Channel(
            name, np.resize(pixels[name], part.size[::-1]), it.xSampling, it.ySampling, it.pLinear
        )
        for name, it in old.items()
    }
    new = _encoded(header, channels)
    copied = pixels.keys() - {name for layer in layers for name in layer.colours}
    if (
        part.is_lossy
        and copied
        and not part.has_levels
        and not _decodes_exactly_to(new, {it: pixels[it] for it in copied})
    ):
        options.warn(
            "compressed with ZIP, as its lossy compression would change the channels that are copied"
        )
        new = _encoded(header | {"compression": OpenEXR.ZIP_COMPRESSION}, channels)
        coding = {"compression": new.attributes["compression"]}
        if "chunkCount" in part.attributes:
            coding["chunkCount"] = b"int", struct.pack("<i", len(new.chunks))
        part = Part(part.attributes | coding, new.chunks)
    for name in (it.name for it in part.channels() if it.sampling != (1, 1)):
        if not np.allclose(_decoded(new).channels[name].pixels, pixels[name], atol=0.05, equal_nan=True):
            raise UnsupportedError("this version of OpenEXR cannot write its subsampled channels")
    # The chunks of the full-resolution level are numbered first, so the smaller levels keep their old chunks.
    chunks = {number: new.chunks.get(number, chunk) for number, chunk in part.chunks.items()}
    return Part(part.attributes | {"channels": new.attributes["channels"]}, chunks)


def _without_fingerprint(part: Part) -> Part:
    attributes = {
        name: (type, without_fingerprint(value) if type == b"string" else value)
        for name, (type, value) in part.attributes.items()
        if name != FINGERPRINT
    }
    return replace(part, attributes=attributes)


def _decodes_exactly_to(part: Part, pixels: dict[str, np.ndarray]) -> bool:
    channels = _decoded(part).channels
    return all(channels[name].pixels.tobytes() == values.tobytes() for name, values in pixels.items())


def _part_from_plane(plane: Plane, metadata: Metadata) -> Part:
    pixels = plane.pixels if plane.alpha is None else premultiplied(plane.pixels, plane.alpha, 1)
    samples = np.atleast_3d(replace(plane, pixels=pixels).samples())
    names = ("Y" if plane.model == "grey" else "RGB") + "A"
    dtype = np.float16 if samples.itemsize == 2 else np.float32
    channels = {
        names[index]: np.ascontiguousarray(samples[..., index], dtype) for index in range(samples.shape[2])
    }
    return _encoded({"comments": metadata.comment} if metadata.comment else {}, channels)


def _encoded(header: dict[str, Any], channels: dict[str, Any]) -> Part:
    buffer = io.BytesIO()
    with blamed_on("cannot be encoded as OpenEXR"):
        OpenEXR.File(header, channels).write(buffer)
    return split(buffer.getvalue())[0]
