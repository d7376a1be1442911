"""The errors raised when reading and writing files, and helpers that convert libraries' errors to them."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from denoise_cli.arguments import ArgumentError


class FileError(Exception):
    """A file cannot be read or written. The message gives only the cause; the caller adds the file's name."""


class UnsupportedError(FileError):
    """The file is an unsupported kind of image. If it was found in a folder, it is only skipped."""


class IsRawError(UnsupportedError):
    """The file was opened as another format, but turned out to be a camera raw file."""


class TooLargeError(FileError):
    """The image has more pixels than the limit."""

    pixels = 0


def truncated() -> FileError:
    return FileError("the file is truncated: it ends before its image does")


def cause_of(error: BaseException) -> str:
    """Return an error's message in a form that fits into one line, without the file's name."""
    if isinstance(error, OSError) and error.strerror:
        return error.strerror[0].lower() + error.strerror[1:]
    return " ".join(str(error).split())[:160] or type(error).__name__


@contextmanager
def naming(path: Path | None) -> Iterator[None]:
    """Put a file's name before the cause of a `FileError`."""
    try:
        yield
    except FileError as error:
        raise type(error)(f"{path or 'stdin'}: {error}") from error


@contextmanager
def blamed_on(what: str) -> Iterator[None]:
    """Turn a codec's failure into a `FileError`. On damaged bytes, codecs raise errors of every type."""
    try:
        yield
    except (ArgumentError, FileError, MemoryError):
        raise
    except Exception as error:
        raise FileError(f"{what} ({cause_of(error)})") from error
