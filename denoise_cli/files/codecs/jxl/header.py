"""The header of a JPEG XL codestream (ISO/IEC 18181-1), which imagecodecs neither tells nor lets us set.

Fields are kept as text of 0s and 1s in the order in which they are stored, so that they can be put together
anew without being understood in full.
"""

from dataclasses import dataclass

from denoise_cli.files.errors import UnsupportedError, truncated

SIGNATURE = b"\xff\x0a"
SRGB, FLOAT32, UINT16 = "1", "1" + "00" + "1110", "0" + "11" + "111100"

_LONGEST_HEADER = 2048
_RATIOS = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}
_GREY, _XYB, _CUSTOM, _D65, _SRGB_CURVE, _RELATIVE = 1, 2, 2, 1, 13, 1
_OPSIN_BITS = 16 * 16  # a matrix and its biases, as half floats
_UPSAMPLING_WEIGHTS = 15, 55, 210
_CHANNELS = {1: "depth", 2: "spot colour", 3: "selection mask", 4: "black (CMYK)", 5: "mosaic", 6: "thermal"}
# A two-bit choice among four of these: a base, and the number of bits to add to it.
_SIDE = (1, 9), (1, 13), (1, 18), (1, 30)
_PREVIEW_SIDE = (1, 6), (65, 8), (321, 10), (1345, 12)
_PREVIEW_EIGHTHS = (16, 0), (32, 0), (1, 5), (33, 9)
_ENUM = (0, 0), (1, 0), (2, 4), (18, 6)
_CHROMATICITY = (0, 19), (524288, 19), (1048576, 20), (2097152, 21)


@dataclass(frozen=True)
class Header:
    width: int
    height: int
    size_field: str
    orientation: int = 1
    preview: tuple[int, int] | None = None
    """The width and height of a frame that comes before the picture's."""
    preview_field: str = "0"
    bits: int = 8
    is_float: bool = False
    depth_field: str = "000"
    channels_field: str = "100"
    has_alpha: bool = False
    alpha_bits: int | None = None
    """If they are not the colours'. Such alpha is an integer."""
    is_premultiplied: bool = False
    is_xyb: bool = True
    """Lossy frames are stored in this one colour space, whatever the header says they are to be shown in."""
    colour_field: str = SRGB
    is_grey: bool = False
    has_profile: bool = False
    cicp: tuple[int, int] | None = (1, _SRGB_CURVE)
    """None if the colour space has no such numbers."""
    has_tone_mapping: bool = False
    transform_field: str = "1"
    opsin_at: int | None = None
    """The bit at which a matrix of the file's own, for the way back from XYB, is announced."""
    length: int = 0
    """In bytes; any profile begins in the last."""

    @property
    def has_finer_alpha(self) -> bool:
        return (self.alpha_bits or 0) > self.bits

    def packed(self) -> bytes:
        """Without a profile or tone mapping."""
        has_extras = self.orientation != 1 or self.preview is not None
        extras = "1" + _text(self.orientation - 1, 3) + "0" + self.preview_field + "0" if has_extras else "0"
        samples = self.depth_field + self.channels_field + str(int(self.is_xyb)) + self.colour_field
        text = self.size_field + "0" + extras + samples + "1" * has_extras + "00" + self.transform_field
        return SIGNATURE + int(text[::-1], 2).to_bytes(-(-len(text) // 8), "little")


def colour_field(is_grey: bool, cicp: tuple[int, int] = (1, _SRGB_CURVE)) -> str:
    primaries = "" if is_grey else _enum(11 if cicp[0] == 12 else cicp[0])
    return "00" + _enum(is_grey) + _enum(_D65) + primaries + "0" + _enum(cicp[1]) + _enum(_RELATIVE)


def can_name(cicp: tuple[int, int] | None) -> bool:
    return cicp is not None and cicp[0] in (1, 9, 12) and cicp[1] in (1, 8, 13, 16, 17, 18)


def parse(stream: bytes) -> Header:
    bits = _Bits(stream[2:_LONGEST_HEADER])
    width, height = _size(bits)
    fields: dict[str, object] = {"size_field": bits.since(0)}
    if not bits.take():
        if has_extras := bits.take():
            fields["orientation"] = 1 + bits.take(3)
            if bits.take():
                _size(bits)
            start = bits.position
            if bits.take():
                fields |= {"preview": _size(bits, is_preview=True), "preview_field": bits.since(start)}
            if bits.take():
                raise UnsupportedError("a JPEG XL animation is not supported")
        fields |= _samples(bits) | {"is_xyb": bool(bits.take())} | _colour(bits)
        if has_extras and not bits.take():
            fields["has_tone_mapping"] = bits.take(49) >= 0
        if bits.take(2):
            raise UnsupportedError("a JPEG XL file with extensions is not supported")
    fields |= _transform(bits, bool(fields.get("is_xyb", True)))
    return Header(width, height, length=2 + -(-bits.position // 8), **fields)  # type: ignore[arg-type]


def with_usual_opsin(header: Header, opening: bytes) -> bytes:
    """The header and profile, for libjxl's own frames. Whole bytes go, so the profile stays aligned."""
    if header.opsin_at is None:
        return opening
    number, at = int.from_bytes(opening[2:], "little"), header.opsin_at
    number = number % (1 << at) | (number >> at + _OPSIN_BITS | 1) << at
    return SIGNATURE + number.to_bytes(len(opening) - 2 - _OPSIN_BITS // 8, "little")


def shrunk(opening: bytes) -> bytes:
    """Declaring a picture of a few pixels, with every other bit in its place."""
    bits, number = _Bits(opening[2:_LONGEST_HEADER]), int.from_bytes(opening[2:], "little")
    for _ in range(0 if bits.take() else 2):  # A small size has at most 256 rows as it is.
        count = _SIDE[bits.take(2)][1]
        number &= ~((1 << count) - 1 << bits.position)
        bits.take(count)
        if bits.take(3):  # The width follows from a ratio.
            break
    return SIGNATURE + number.to_bytes(len(opening) - 2, "little")


class _Bits:
    def __init__(self, data: bytes) -> None:
        self._text, self.position = "".join(_text(byte, 8) for byte in data), 0

    def take(self, count: int = 1) -> int:
        self.position += count
        if self.position > len(self._text):
            raise truncated()
        return int(self.since(self.position - count)[::-1] or "0", 2)

    def number(self, *choices: tuple[int, int]) -> int:
        base, count = choices[self.take(2)]
        return base + self.take(count)

    def since(self, start: int) -> str:
        return self._text[start : self.position]


def _text(value: int, count: int) -> str:
    return f"{value:0{count}b}"[::-1]


def _enum(value: int) -> str:
    return (
        _text(value, 2)
        if value < 2
        else "01" + _text(value - 2, 4)
        if value < 18
        else "11" + _text(value - 18, 6)
    )


def _size(bits: _Bits, is_preview: bool = False) -> tuple[int, int]:
    is_small = bits.take()

    def side() -> int:
        if is_preview:
            return 8 * bits.number(*_PREVIEW_EIGHTHS) if is_small else bits.number(*_PREVIEW_SIDE)
        return 8 * (1 + bits.take(5)) if is_small else bits.number(*_SIDE)

    height, ratio = side(), _RATIOS.get(bits.take(3))
    return height * ratio[0] // ratio[1] if ratio else side(), height


def _depth(bits: _Bits) -> tuple[int, bool]:
    if not bits.take():
        return bits.number((8, 0), (10, 0), (12, 0), (1, 6)), False
    count = bits.number((32, 0), (16, 0), (24, 0), (1, 6))
    bits.take(4)
    return count, True


def _samples(bits: _Bits) -> dict[str, object]:
    start = bits.position
    depth, depth_field = _depth(bits), bits.since(start)
    start = bits.position
    bits.take()
    if depth[0] not in ((16, 32) if depth[1] else range(1, 17)):
        raise UnsupportedError(
            f"JPEG XL of {depth[0]}-bit {'floats' if depth[1] else 'integers'} is not supported"
        )
    extras = [_alpha(bits) for _ in range(bits.number((0, 0), (1, 0), (2, 4), (1, 12)))]
    if len(extras) > 1:
        raise UnsupportedError("a JPEG XL file with several alpha channels is not supported")
    alpha_depth, is_premultiplied = extras[0] if extras else (depth, False)
    if alpha_depth != depth and (alpha_depth[1] or alpha_depth[0] > 16):
        raise UnsupportedError(
            "JPEG XL whose alpha alone is of floats, or of more than 16 bits, is not supported"
        )
    return {
        "bits": depth[0],
        "is_float": depth[1],
        "depth_field": depth_field,
        "channels_field": bits.since(start),
        "has_alpha": bool(extras),
        "alpha_bits": None if alpha_depth == depth else alpha_depth[0],
        "is_premultiplied": is_premultiplied,
    }


def _alpha(bits: _Bits) -> tuple[tuple[int, bool], bool]:
    """An extra channel's depth, and whether the colours are multiplied by it."""
    if bits.take():
        return (8, False), False
    if kind := bits.number(*_ENUM):
        raise UnsupportedError(
            f"a JPEG XL file with a {_CHANNELS.get(kind, 'further')} channel is not supported"
        )
    depth = _depth(bits)
    if bits.number((0, 0), (3, 0), (4, 0), (1, 3)):
        raise UnsupportedError("a JPEG XL file whose alpha is smaller than its picture is not supported")
    bits.take(8 * bits.number((0, 0), (0, 4), (16, 5), (48, 10)))
    return depth, bool(bits.take())


def _transform(bits: _Bits, is_xyb: bool) -> dict[str, object]:
    start, opsin_at = bits.position, None
    if not bits.take():
        if is_xyb and not bits.take():
            opsin_at = bits.position - 1
            bits.take(_OPSIN_BITS)
        bits.take(16 * sum(count * bits.take() for count in _UPSAMPLING_WEIGHTS))
    return {"transform_field": bits.since(start), "opsin_at": opsin_at}


def _colour(bits: _Bits) -> dict[str, object]:
    def choice(points: int) -> int:
        if (value := bits.number(*_ENUM)) == _CUSTOM:
            for _ in range(2 * points):
                bits.number(*_CHROMATICITY)
        return value

    start, cicp = bits.position, None
    if bits.take():
        return {}
    has_profile, space = bits.take(), bits.number(*_ENUM)
    if not has_profile:
        if space != _XYB:
            white, primaries = choice(1), 1 if space == _GREY else choice(3)
            curve = bits.take(24) if bits.take() else bits.number(*_ENUM)
            cicp = (12 if primaries == 11 else primaries, curve) if white == _D65 else None
        bits.number(*_ENUM)
    return {
        "colour_field": bits.since(start),
        "is_grey": space == _GREY,
        "has_profile": bool(has_profile),
        "cicp": cicp if can_name(cicp) else None,
    }
