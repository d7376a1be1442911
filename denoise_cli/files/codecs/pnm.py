"""The Netpbm formats: text or binary PBM, PGM and PPM, PAM, and float PFM. A file may hold several images."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import BinaryIO

import numpy as np

from denoise_cli.files.codecs.contract import Capacity, Options, PixelLimit
from denoise_cli.files.errors import FileError, truncated
from denoise_cli.files.metadata.record import Metadata, decoded_text
from denoise_cli.files.picture import Model, Picture, Plane, plain_plane, plane_of
from denoise_cli.pixels.strips import strips

_COMMENT = re.compile(rb"#[ \t]?([^\r\n]*)")
_FIELD = re.compile(rb"(?:\s|#[^\r\n]*+)*+([^\s#]++)(?:#[^\r\n]*+)?\s")
_NEXT_IMAGE = re.compile(rb"\s*(?=P[4-7Ff]\s)")
_TUPLE_TYPES = {1: "GRAYSCALE", 2: "GRAYSCALE_ALPHA", 3: "RGB", 4: "RGB_ALPHA"}
_TEXT_KINDS, _BILEVEL_KINDS, _FLOAT_KINDS = "123", "14", "fF"
_SAMPLES_PER_LINE = 11  # A line of a text file may have at most 70 characters.


@dataclass(frozen=True)
class _Header:
    kind: str
    """The character after the `P`."""
    width: int
    height: int
    channels: int
    scale: float
    """The maximum sample value. In PFM it is a scale factor whose sign gives the byte order."""
    tuple_type: str
    start: int

    @property
    def dtype(self) -> np.dtype:
        if self.kind in _FLOAT_KINDS:
            return np.dtype("<f4" if self.scale < 0 else ">f4")
        return np.dtype("u1" if self.scale < 256 else ">u2")

    @property
    def end(self) -> int:
        """The file position at which the samples end, for the binary kinds."""
        row = -(-self.width // 8) if self.kind == "4" else self.width * self.channels * self.dtype.itemsize
        return self.start + self.height * row


def read(file: BinaryIO, limit: PixelLimit) -> Picture:
    data = file.read()
    headers = [_header(data, 0, limit)]
    while headers[-1].kind not in _TEXT_KINDS and (match := _NEXT_IMAGE.match(data, headers[-1].end)):
        headers.append(_header(data, match.end(), limit))
    limit.check_stack(sum(header.width * header.height for header in headers))
    comment = "\n".join(map(decoded_text, _COMMENT.findall(data, 0, headers[0].start)))
    is_uniform = len({replace(header, start=0) for header in headers}) == 1
    return Picture(
        "pnm",
        len(headers),
        lambda: (_plane(data, header) for header in headers),
        Metadata(comment=comment or None),
        stack_shape=lambda: (len(headers),) if is_uniform else None,
        native=headers,
    )


def _header(data: bytes, position: int, limit: PixelLimit) -> _Header:
    kind = chr(data[position + 1])
    position += 2

    def field() -> str:
        nonlocal position
        if not (match := _FIELD.match(data, position)):
            raise truncated()
        position = match.end()
        return match[1].decode()

    if kind == "7":
        fields = {name: field() for name in iter(field, "ENDHDR")}
        width, height, channels, top = (int(fields[name]) for name in ("WIDTH", "HEIGHT", "DEPTH", "MAXVAL"))
        header = _Header(kind, width, height, channels, top, fields.get("TUPLTYPE", ""), position)
    else:
        width, height = int(field()), int(field())
        scale = 1 if kind in _BILEVEL_KINDS else float(field()) if kind in _FLOAT_KINDS else int(field())
        header = _Header(kind, width, height, 3 if kind in "36F" else 1, scale, "", position)
    limit.check(width, height, channels=header.channels)
    if kind not in _FLOAT_KINDS and not 0 < header.scale < 65536:
        raise FileError("the file is damaged (its highest value must be from 1 to 65535)")
    if len(data) < (position + width * height if kind in _TEXT_KINDS else header.end):
        raise truncated()
    return header


def _plane(data: bytes, header: _Header) -> Plane:
    shape = header.height, header.width, header.channels
    if header.kind in _TEXT_KINDS:
        samples = _from_text(data[header.start :], header)
    else:
        samples = np.frombuffer(memoryview(data)[header.start : header.end], header.dtype)
    if header.kind == "4":
        samples = np.unpackbits(samples.reshape(header.height, -1), axis=1, count=header.width)
    if header.kind not in _FLOAT_KINDS and not 0 <= samples.min() <= samples.max() <= header.scale:
        raise FileError(f"the file is damaged (it has samples outside its range of 0 to {header.scale})")
    samples = samples.reshape(shape).astype(header.dtype.newbyteorder("="), copy=False)
    if header.kind in _FLOAT_KINDS:
        return plane_of(samples[::-1])
    if header.kind in _BILEVEL_KINDS:
        return plane_of((samples == 0) * np.uint8(255))
    top = None if header.scale in (255, 65535) else int(header.scale)
    if header.channels in (1, 3) or (header.channels in (2, 4) and header.tuple_type.endswith("_ALPHA")):
        return plane_of(samples, top=top)
    return replace(plain_plane(samples), top=top, model="cmyk" if header.tuple_type == "CMYK" else "bands")


def _from_text(text: bytes, header: _Header) -> np.ndarray:
    text, count = _COMMENT.sub(b"", text), header.height * header.width * header.channels
    if header.kind == "1":
        samples = np.frombuffer(b"".join(text.split()), np.uint8) - ord("0")
    else:
        samples = np.fromstring(text, np.int64, sep=" ")
    if len(samples) < count:
        raise truncated()
    return samples[:count]


def _family(picture: Picture, options: Options) -> str:
    """Return `pbm`, `pgm`, `ppm`, `pam` or `pfm` from the suffix or source, or `pnm` to let pixels decide."""
    kind = picture.native[0].kind if isinstance(picture.native, list) else ""
    # Programs use .pbm, .pgm and .ppm interchangeably, so those suffixes do not convert a P1 to P6 source.
    is_classic = kind.isdigit() and kind != "7"
    if options.suffix in (".pam", ".pfm") or (options.suffix in (".pbm", ".pgm", ".ppm") and not is_classic):
        return options.suffix[1:]
    return {"1": "pbm", "4": "pbm", "7": "pam", "f": "pfm", "F": "pfm"}.get(kind, "pnm")


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    family = _family(picture, options)
    models: dict[str, tuple[Model, ...]] = {"pbm": ("grey",), "pgm": ("grey",), "ppm": ("rgb",)}
    models["pam"] = ("grey", "rgb", "cmyk", "bands")
    return Capacity(
        family.upper(),
        whites=(),
        types=("float32",) if family == "pfm" else () if family == "pbm" else ("uint8", "uint16"),
        any_type=family == "pfm",
        models=models.get(family, ("grey", "rgb")),
        alpha="full" if family == "pam" else "none",
        metadata=() if family == "pfm" else ("comment",),
        pages="any" if picture.native else "none",
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    family = _family(picture, options)
    source = picture.native[0] if isinstance(picture.native, list) else None
    is_text = source is not None and source.kind in _TEXT_KINDS and family != "pam"
    comment = "".join(f"# {line}\n" for line in (picture.metadata.comment or "").splitlines())
    for plane in picture.planes():
        if family == "pfm":
            _write_floats(plane, target, source.scale if source and source.kind in _FLOAT_KINDS else -1.0)
            continue
        if family == "pbm" and not (source and source.kind in _BILEVEL_KINDS):
            options.warn("PBM cannot hold grey: each pixel is now black or white")
        target.write(
            _header_text(plane, family, is_text, comment, source.tuple_type if source else "").encode()
        )
        samples = plane.pixels <= plane.white // 2 if family == "pbm" else plane.samples()
        for rows in strips(samples):
            if is_text:
                target.writelines(_lines(samples[rows]))
            elif family == "pbm":
                target.write(np.packbits(samples[rows], axis=1).tobytes())
            else:
                target.write(samples[rows].astype("u1" if plane.white < 256 else ">u2").tobytes())


def _header_text(plane: Plane, family: str, is_text: bool, comment: str, tuple_type: str) -> str:
    width, height = plane.size
    if family == "pam":
        depth = plane.channels + (plane.alpha is not None)
        if not tuple_type and plane.model != "bands":
            tuple_type = "CMYK" if plane.model == "cmyk" else _TUPLE_TYPES.get(depth, "")
        fields = f"WIDTH {width}\nHEIGHT {height}\nDEPTH {depth}\nMAXVAL {plane.white}\n"
        return f"P7\n{comment}{fields}" + (f"TUPLTYPE {tuple_type}\n" if tuple_type else "") + "ENDHDR\n"
    number = (1 if family == "pbm" else 2 if plane.channels == 1 else 3) + (0 if is_text else 3)
    return f"P{number}\n{comment}{width} {height}\n" + ("" if family == "pbm" else f"{plane.white}\n")


def _lines(samples: np.ndarray) -> Iterator[bytes]:
    values = samples.astype(int).ravel().tolist()
    for start in range(0, len(values), _SAMPLES_PER_LINE):
        yield " ".join(map(str, values[start : start + _SAMPLES_PER_LINE])).encode() + b"\n"


def _write_floats(plane: Plane, target: BinaryIO, scale: float) -> None:
    target.write(
        f"P{'f' if plane.channels == 1 else 'F'}\n{plane.size[0]} {plane.size[1]}\n{scale}\n".encode()
    )
    bottom_up = plane.pixels[::-1]
    for rows in strips(bottom_up):
        target.write((bottom_up[rows] / plane.white).astype("<f4" if scale < 0 else ">f4").tobytes())
