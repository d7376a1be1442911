"""The header of a JPEG XL codestream (ISO/IEC 18181-1), which imagecodecs neither tells nor lets us set.

Fields are kept as text of 0s and 1s in the order in which they are stored, so that they can be put together
anew without being understood in full.
"""

from dataclasses import dataclass

from denoise_cli.files.errors import UnsupportedError, truncated

SIGNATURE = b"\xff\x0a"
SRGB, FLOAT32 = "1", "1" + "00" + "1110"

_LONGEST_HEADER = 2048
_RATIOS = {1: (1, 1), 2: (12, 10), 3: (4, 3), 4: (3, 2), 5: (16, 9), 6: (5, 4), 7: (2, 1)}
_GREY, _XYB, _CUSTOM, _D65, _SRGB_CURVE, _RELATIVE = 1, 2, 2, 1, 13, 1
# A two-bit choice among four of these: a base, and the number of bits to add to it.
_SIDE = (1, 9), (1, 13), (1, 18), (1, 30)
_ENUM = (0, 0), (1, 0), (2, 4), (18, 6)
_CHROMATICITY = (0, 19), (524288, 19), (1048576, 20), (2097152, 21)


@dataclass(frozen=True)
class Header:
    width: int
    height: int
    size_field: str
    orientation: int = 1
    bits: int = 8
    is_float: bool = False
    depth_field: str = "000"
    channels_field: str = "100"
    has_alpha: bool = False
    is_premultiplied: bool = False
    is_xyb: bool = True
    """Lossy frames are stored in this one colour space, whatever the header says they are to be shown in."""
    colour_field: str = SRGB
    is_grey: bool = False
    has_profile: bool = False
    cicp: tuple[int, int] | None = (1, _SRGB_CURVE)
    """None if the colour space has no such numbers."""
    has_tone_mapping: bool = False
    length: int = 0
    """In bytes; any profile begins in the last."""

    def packed(self) -> bytes:
        """Without a profile or tone mapping."""
        is_turned = self.orientation != 1
        extras = "1" + _text(self.orientation - 1, 3) + "000" if is_turned else "0"
        samples = self.depth_field + self.channels_field + str(int(self.is_xyb))
        text = self.size_field + "0" + extras + samples + self.colour_field + "1" * is_turned + "00" + "1"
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
            if bits.take() or bits.take():
                raise UnsupportedError("a JPEG XL animation, or a file with a preview frame, is not read")
        fields |= _samples(bits) | {"is_xyb": bool(bits.take())} | _colour(bits)
        if has_extras and not bits.take():
            fields["has_tone_mapping"] = bits.take(49) >= 0
        if bits.take(2):
            raise UnsupportedError("a JPEG XL file with extensions is not read")
    if not bits.take():
        raise UnsupportedError("a JPEG XL file with a colour transform of its own is not read")
    return Header(width, height, length=2 + -(-bits.position // 8), **fields)  # type: ignore[arg-type]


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


def _size(bits: _Bits) -> tuple[int, int]:
    is_small = bits.take()

    def side() -> int:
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
    extras, is_plain, is_premultiplied = bits.number((0, 0), (1, 0), (2, 4), (1, 12)), depth == (8, False), 0
    if extras == 1 and not bits.take():
        is_plain = (bits.number(*_ENUM), _depth(bits), bits.number((0, 0), (3, 0), (4, 0), (1, 3))) == (
            0,
            depth,
            0,
        )
        bits.take(8 * bits.number((0, 0), (0, 4), (16, 5), (48, 10)))
        is_premultiplied = bits.take()
    if extras > 1 or (extras and not is_plain) or depth[0] not in ((16, 32) if depth[1] else range(1, 17)):
        raise UnsupportedError(
            "a JPEG XL file with channels beyond colour and alpha, or odd depths, is not read"
        )
    return {
        "bits": depth[0],
        "is_float": depth[1],
        "depth_field": depth_field,
        "channels_field": bits.since(start),
        "has_alpha": bool(extras),
        "is_premultiplied": bool(is_premultiplied),
    }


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
