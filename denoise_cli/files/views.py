"""A second reader for an open file, with its own position."""

import io
from typing import Any, BinaryIO, cast


def view_of(file: BinaryIO, size: int | None = None) -> BinaryIO:
    """Return a view of the first `size` bytes, or of the whole file.

    Like a pipe, the view has no name. Closing it does not close the file.
    """
    return cast(BinaryIO, io.BufferedReader(_View(file, file.seek(0, io.SEEK_END) if size is None else size)))


class _View(io.RawIOBase):
    def __init__(self, file: Any, size: int) -> None:
        self._file, self._size, self._position = file, size, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        self._file.seek(self._position)
        count = self._file.readinto(memoryview(buffer)[: max(self._size - self._position, 0)])
        self._position += count
        return count
