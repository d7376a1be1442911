"""JPEG 2000. OpenJPEG codes the pixels; the boxes around them are carried over."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import BinaryIO

import numpy as np

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.codecs.jp2 import codestream
from denoise_cli.files.codecs.jp2.codestream import encoded, is_irreversible
from denoise_cli.files.errors import UnsupportedError, blamed_on, truncated
from denoise_cli.files.metadata import boxes, xmp
from denoise_cli.files.metadata.record import (
    Metadata,
    bare_exif,
    decoded_text,
    dpi_from_metric,
    metric_from_dpi,
)
from denoise_cli.files.picture import MODEL_CHANNELS, Model, Picture, Plane

__all__ = ["capacity", "encoded", "is_irreversible", "read", "write"]

DEFAULT_QUALITY = 90

_BARE_SUFFIXES = (".j2k", ".j2c", ".jpc")
_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_IPTC = bytes.fromhex("33c7a4d2b81d4723a0baf1a3e097ad38")
_EXIF = b"JpgTiffExif->JP2"
_OF_THE_FILE = (b"jP  ", b"ftyp", b"rreq", b"jp2h", b"jp2c", b"free")
_OF_THE_CHANNELS = (b"pclr", b"cmap", b"cdef")
_OF_THE_CODING = (b"ihdr", b"bpcc", *_OF_THE_CHANNELS)
_BY_PROFILE = (b"\2", b"\3")
_SPACES: dict[int, Model] = {12: "cmyk", 16: "rgb", 17: "grey", 18: "rgb"}
_LAB = 14
_UNUSUAL_SPACE = "the colour space"
_LARGEST_LOSSLESS = 1.5  # times the source's size


@dataclass(frozen=True)
class _Native:
    stream: bytes = b""
    is_bare: bool = False
    header: list[tuple[bytes, bytes]] = field(default_factory=list)
    """The boxes inside `jp2h` that do not describe the coding."""
    others: list[tuple[bytes, bytes]] = field(default_factory=list)


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    is_bare = data.startswith(codestream.START)
    outer = [] if is_bare else boxes.split(data)
    streams = [data] if is_bare else [content for kind, content in outer if kind == b"jp2c"]
    if not streams or not streams[0].rstrip(b"\0\r\n").endswith(codestream.END):
        raise truncated()
    grid = codestream.grid_of(streams[0])
    depths = {(code & 0x7F) + 1 for code in grid.depths}
    limit.check(grid.width, grid.height, channels=len(grid.depths))
    header = boxes.split(dict(outer).get(b"jp2h", b""))
    found = dict(reversed(header))
    space = _space_of(found.get(b"colr", b""))
    if len(set(grid.depths)) > 1 or space == _LAB:
        raise UnsupportedError("JPEG 2000 in Lab, or with channels of different depths, is not supported")
    bits = 0 if b"pclr" in found else depths.pop()
    is_ycc = len(grid.depths) > 2 and (space == codestream.SYCC or grid.has_coarse_chroma)
    mapping = [box for box in header if box[0] in _OF_THE_CHANNELS]

    def planes() -> Iterator[Plane]:
        samples = codestream.decoded(streams[0], mapping, is_ycc)
        yield _plane(samples, bits, _SPACES.get(space), found.get(b"cdef"))

    signed = [box for box in outer if boxes.is_signature(*box)]
    others = [box for box in outer if box[0] not in _OF_THE_FILE and box not in signed]
    # YCbCr is written as RGB. Every other colour space stays true, as the stored values are denoised.
    kept = [
        (kind, content)
        for kind, content in header
        if kind not in _OF_THE_CODING and not (is_ycc and kind == b"colr" and _space_of(content))
    ]
    losses = [xmp.SIGNATURE_LOSS] * bool(signed) + ["the further pictures were dropped"] * (len(streams) > 1)
    native = _Native(streams[0], is_bare, kept, [(kind, xmp.without_signature(it)) for kind, it in others])
    return Picture(
        "jp2",
        1,
        planes,
        _metadata(native),
        is_lossy=is_irreversible(streams[0]),
        losses=losses,
        original=data,
        native=native,
    )


def _space_of(colour_box: bytes) -> int:
    """Its number; 0 if a profile describes it."""
    return int.from_bytes(colour_box[3:7]) if colour_box[:1] == b"\1" else 0


def _plane(samples: np.ndarray, bits: int, space: Model | None, definitions: bytes | None) -> Plane:
    samples = np.atleast_3d(samples)
    roles = {role for _, role, _ in struct.iter_unpack(">3H", (definitions or b"")[2:])}
    has_alpha = roles & {1, 2} and samples.shape[2] > 1
    pixels, alpha = (samples[..., :-1], samples[..., -1]) if has_alpha else (samples, None)
    count = pixels.shape[2]
    model: Model = (
        "grey" if count == 1 else space if space in ("rgb", "cmyk") else "rgb" if count == 3 else "bands"
    )
    return Plane(
        pixels[..., 0] if count == 1 else pixels,
        None if alpha is None or alpha.all() else alpha > 0,
        alpha,
        model if count >= MODEL_CHANNELS[model] else "bands",
        2**bits - 1 if samples.dtype.kind == "u" and 0 < bits < 8 * samples.itemsize else None,
    )


def _metadata(native: _Native) -> Metadata:
    by_uuid = {content[:16]: content[16:] for kind, content in native.others if kind == b"uuid"}
    exif, packet, iptc = (by_uuid.pop(uuid, None) for uuid in (_EXIF, _XMP, _IPTC))
    header, dpi = dict(reversed(native.header)), None
    for _, content in boxes.split(header.get(b"res ", b""))[:1]:
        down, down_over, across, across_over, down_power, across_power = struct.unpack(">4H2b", content)
        if down_over and across_over:
            dpi = dpi_from_metric(
                round(across / across_over * 10.0**across_power), round(down / down_over * 10.0**down_power)
            )
    has_more = by_uuid or any(kind != b"uuid" for kind, _ in native.others)
    colours = [content for kind, content in native.header if kind == b"colr"]
    icc = next((content[3:] for content in colours if content[:1] in _BY_PROFILE), None)
    across, down = codestream.grid_of(native.stream).spacing
    looks = {
        _UNUSUAL_SPACE: colours and not icc and _space_of(colours[0]) not in (0, *_SPACES),
        "the pixels' aspect ratio": across != down,
    }
    return Metadata(
        bare_exif(exif),
        icc,
        packet,
        iptc,
        dpi,
        comment="\n".join(map(decoded_text, codestream.comments(native.stream))) or None,
        native_only=("JPEG 2000's boxes (such as GeoJP2 or GML)",) if has_more else (),
        display_transforms=tuple(name for name, holds in looks.items() if holds),
    )


def _is_bare(picture: Picture, options: Options) -> bool:
    was_bare = isinstance(picture.native, _Native) and picture.native.is_bare
    return options.suffix in _BARE_SUFFIXES or (was_bare and options.suffix not in (".jp2", ".jpf", ".jpx"))


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    is_bare = _is_bare(picture, options)
    return Capacity(
        "JPEG 2000",
        whites=() if picture.native else (255, 1023, 4095, 65535),
        types=("uint8", "uint16"),
        any_type=first.pixels.dtype.kind in "iu"
        and (first.pixels.itemsize <= 2 or picture.native is not None),
        models=("grey", "rgb", "bands") if is_bare else ("grey", "rgb", "cmyk", "bands"),
        alpha="none" if is_bare else "full",
        metadata=("comment",) if is_bare else ("exif", "icc", "xmp", "iptc", "dpi", "comment"),
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    plane, metadata = next(picture.planes()), picture.metadata
    native = picture.native if isinstance(picture.native, _Native) else _Native()
    if picture.native is None:
        native = replace(native, header=_header_for(metadata), others=_boxes_for(metadata))
    elif options.strip:
        native = replace(native, header=[box for box in native.header if box[0] == b"colr"], others=[])
    with blamed_on("cannot be encoded as JPEG 2000"):
        stream = _stream(plane, native, options)
    if native.stream and (grid := codestream.grid_of(native.stream)).spacing != (1, 1):
        stream = codestream.spaced_as(stream, grid)
    if metadata.comment:
        stream = codestream.with_comment(stream, metadata.comment.encode())
    if _is_bare(picture, options):
        boxed = (*metadata.native_only, *[_UNUSUAL_SPACE] * (_UNUSUAL_SPACE in metadata.display_transforms))
        for name in boxed if picture.native else ():
            options.lose(f"dropped, as a bare codestream has no place for it: {name}")
        target.write(stream)
        return
    header = [
        *_coding_boxes(plane, stream, any(kind == b"colr" for kind, _ in native.header)),
        *native.header,
    ]
    outer = [(b"jp2h", b"".join(boxes.packed(*box) for box in header)), *native.others, (b"jp2c", stream)]
    target.writelines([codestream.OPENING, *(boxes.packed(*box) for box in outer)])


def _stream(plane: Plane, native: _Native, options: Options) -> bytes:
    samples = plane.samples()
    bits = plane.white.bit_length() if samples.dtype.kind == "u" else 8 * samples.itemsize
    if samples.itemsize > 2 or (samples.dtype.kind == "i" and native.stream and not options.dtype):
        bits = (codestream.grid_of(native.stream).depths[0] & 0x7F) + 1

    def encode(part: np.ndarray, quality: int | None) -> bytes:
        return encoded(part, quality, codecformat="j2k", bitspersample=bits, mct=plane.model == "rgb")

    is_lossy = is_irreversible(native.stream)
    # Loss would change alpha too.
    if plane.alpha is not None or not (is_lossy or options.quality):
        stream, most = encode(samples, None), _LARGEST_LOSSLESS * len(native.stream)
        if plane.alpha is not None or not 0 < most < len(stream) or options.dtype:
            return stream
        # A reversible stream may have been cut to a rate. Its own pixels then take far more room too.
        stored = codestream.decoded(native.stream, is_ycc=codestream.grid_of(native.stream).has_coarse_chroma)
        if len(encode(stored, None)) <= most:
            return stream
    return options.budget(len(native.stream), DEFAULT_QUALITY).fit_image(samples, encode)


def _coding_boxes(plane: Plane, stream: bytes, has_space: bool) -> Iterator[tuple[bytes, bytes]]:
    grid = codestream.grid_of(stream)
    count, (width, height) = len(grid.depths), grid.corners[:2]
    yield codestream.size_box(width, height, count, grid.depths[0], is_unknown=plane.model == "bands")
    if not has_space:
        yield codestream.colour_box({"rgb": 16, "cmyk": 12}.get(plane.model, 17))
    if plane.alpha is not None:
        rows = [(index, 0, index + 1) for index in range(count - 1)] + [(count - 1, 1, 0)]
        yield b"cdef", struct.pack(">H", count) + b"".join(struct.pack(">3H", *row) for row in rows)


def _header_for(metadata: Metadata) -> list[tuple[bytes, bytes]]:
    header = [(b"colr", b"\2\0\0" + metadata.icc)] if metadata.icc else []
    if metadata.dpi:
        across, down = metric_from_dpi(metadata.dpi)
        power = max(len(str(max(across, down) // 6554)) - 1, 0)
        resolution = struct.pack(">4H2b", down // 10**power, 1, across // 10**power, 1, power, power)
        header.append((b"res ", boxes.packed(b"resc", resolution)))
    return header


def _boxes_for(metadata: Metadata) -> list[tuple[bytes, bytes]]:
    parts = (_EXIF, metadata.exif), (_XMP, metadata.xmp), (_IPTC, metadata.iptc)
    return [(b"uuid", uuid + data) for uuid, data in parts if data]
