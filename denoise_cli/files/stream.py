"""Looking ahead in a pipe."""

from collections.abc import Callable

_READ_BYTES = 1 << 16


class Stream:
    """A buffered reader that never waits for more bytes than are asked for.

    `data` holds the bytes that have been read but not yet taken.
    """

    def __init__(self, read: Callable[[int], bytes]) -> None:
        self._read, self.data = read, bytearray()

    def holds(self, size: int) -> bool:
        """Read until `data` has `size` bytes or the stream ends, and return whether it has that many."""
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
        """Take one line, including its newline unless the stream ends first or the line exceeds `longest`."""
        while b"\n" not in self.data and len(self.data) < longest and self.holds(len(self.data) + 1):
            pass
        return self.take(self.data.find(b"\n", 0, longest) + 1 or longest)
