"""FITS's CHECKSUM and DATASUM, for data that is written a plane at a time."""

import numpy as np

_ALL_ONES = 2**32 - 1
_PUNCTUATION = frozenset([*range(0x3A, 0x41), *range(0x5B, 0x61)])


def added(total: int, data: bytes, position: int = 0) -> int:
    """The ones' complement sum of 32-bit words, with `data` that lies `position` bytes into the first."""
    aligned = bytes(position % 4) + data + bytes(-(position + len(data)) % 4)
    total += int(np.frombuffer(aligned, ">u4").sum(dtype=np.uint64))
    return total and (total - 1) % _ALL_ONES + 1


def balancing_text(total: int) -> str:
    """The 16 letters and digits that bring a sum, made with zeros in their place, to all ones."""
    columns = []
    for byte in (_ALL_ONES - total).to_bytes(4):
        parts = [ord("0") + byte // 4] * 4
        parts[0] += byte % 4
        for first in (0, 2):
            while _PUNCTUATION & {parts[first], parts[first + 1]}:
                parts[first], parts[first + 1] = parts[first] + 1, parts[first + 1] - 1
        columns.append(parts)
    text = bytes(code for row in zip(*columns, strict=True) for code in row).decode()
    return text[-1] + text[:-1]  # The value starts one byte before a word does.
