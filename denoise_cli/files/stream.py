"""Looking ahead in a pipe."""

from collections.abc import Callable

_READ_BYTES = 1 << 16


class Stream:
    """`data` has been read and not yet taken. It waits for no more bytes than are asked for."""

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read, self.data = read, bytearray()

    def holds(self, size: int) -> bool:
        """Read on until `data` is that long, or the stream has ended."""
        while len(self.data) < size and (block := self._read(_READ_BYTES)):
            self.data += block
        return len(self.data) >= size

    def at(self, start: int, size: int) -> bytes:
        self.holds(start + size)
        return bytes(self.data[start : start + size])

    def take(self, size: int) -> bytes:
        self.holds(size)
        taken, self.data = bytes(memoryview(self.data)[:size]), self.data[size:]
        return taken

    def take_line(self, longest: int) -> bytes:
        """With its newline, unless the stream ends first or the line is too long."""
        while b"\n" not in self.data and len(self.data) < longest and self.holds(len(self.data) + 1):
            pass
        return self.take(self.data.find(b"\n", 0, longest) + 1 or longest)
