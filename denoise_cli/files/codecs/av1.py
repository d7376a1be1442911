"""The chroma subsampling and the colour description in AV1 data (AV1 specification, 5.5).

An AVIF repeats both in its boxes, but early encoders put 4:4:4 in `av1C`, and some write no `colr`.
"""

from collections.abc import Callable
from typing import NamedTuple

_SEQUENCE_HEADER = 1
_HEADER_BYTES = 128  # This is enough for any header that has no timing information.
_CHROMA_BY_PROFILE = {0: "420", 1: "444"}
_UNSPECIFIED, _SRGB = (2, 2, 2), (1, 13, 0)


class Colours(NamedTuple):
    chroma: str | None = None
    cicp: tuple[int, ...] = _UNSPECIFIED
    """The code points of the primaries, the transfer curve and the matrix."""


def colours_of(data: bytes) -> Colours:
    """Read the sequence header. What it does not say, or says after a video's timing, keeps its default."""
    bits = iter("".join(f"{byte:08b}" for byte in data[:_HEADER_BYTES]))

    def take(count: int = 1) -> int:
        return int("".join(next(bits, "0") for _ in range(count)) or "0", 2)

    for _ in range(2):  # A temporal delimiter, which is empty, may come first.
        _, kind, has_extension, has_size, _ = take(), take(4), take(), take(), take()
        take(8 * has_extension)
        while has_size and take(8) & 0x80:
            pass
        if kind == _SEQUENCE_HEADER:
            profile = take(3)
            if _skip_to_colours(take):
                return _read_colours(take, profile)
            return Colours(_CHROMA_BY_PROFILE.get(profile))
    return Colours()


def _skip_to_colours(take: Callable[..., int]) -> bool:
    """Skip the fields between the profile and the colours, and return whether that was possible."""
    _, is_reduced = take(), take()
    if is_reduced:
        take(5)
    elif take():  # timing information
        return False
    else:
        has_delays = take()
        for _ in range(take(5) + 1):  # operating points
            _, level = take(12), take(5)
            take(level > 7)
            take(4 * take(has_delays))
    take(take(4) + take(4) + 2)  # the largest frame's size
    take(7 * take(not is_reduced) + 3)  # frame numbers, and tools for still pictures
    if not is_reduced:  # tools for moving ones
        _, has_order = take(4), take()
        take(2 * has_order)
        if (take() or take()) and not take():
            take()
        take(3 * has_order)
    take(3)  # filters
    return True


def _read_colours(take: Callable[..., int], profile: int) -> Colours:
    has_twelve_bits = take() and take(profile == 2)
    is_grey = take(profile != 1)
    cicp = (take(8), take(8), take(8)) if take() else _UNSPECIFIED
    if not has_twelve_bits:
        return Colours(_CHROMA_BY_PROFILE.get(profile, "422"), cicp)
    if is_grey or cicp == _SRGB:
        return Colours("420" if is_grey else "444", cicp)
    take()  # the range
    return Colours("444" if not take() else "420" if take() else "422", cicp)
