"""The chroma layout of AV1 data. An AVIF's `av1C` box repeats it, and early encoders put 4:4:4 there."""

from collections.abc import Callable

_SEQUENCE_HEADER = 1
_HEADER_BYTES = 128  # hold any that has no timing information
_BY_PROFILE = {0: "420", 1: "444"}


def chroma_of(data: bytes) -> str | None:
    """From the sequence header (AV1 specification, 5.5). None if there is none, or it is a video's."""
    bits = iter("".join(f"{byte:08b}" for byte in data[:_HEADER_BYTES]))

    def take(count: int = 1) -> int:
        return int("".join(next(bits, "0") for _ in range(count)) or "0", 2)

    for _ in range(2):  # A temporal delimiter, which is empty, may come first.
        _, kind, has_extension, has_size, _ = take(), take(4), take(), take(), take()
        take(8 * has_extension)
        while has_size and take(8) & 0x80:
            pass
        if kind == _SEQUENCE_HEADER:
            return _BY_PROFILE.get(take(3)) or _professional_chroma(take)
    return None


def _professional_chroma(take: Callable[..., int]) -> str | None:
    """Only this profile leaves a choice, which it states at the very end."""
    _, is_reduced = take(), take()
    if is_reduced:
        take(5)
    elif take():  # timing information
        return None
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
    if not (take() and take()):  # fewer than 12 bits
        return "422"
    if take():  # grey
        return "420"
    if take() and (take(8), take(8), take(8)) == (1, 13, 0):  # sRGB
        return "444"
    take()  # the range
    return "444" if not take() else "420" if take() else "422"
