"""Opens a job's input and outputs, which may be files or the standard streams."""

import io
import stat
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO, cast

from denoise_cli.files.atomic import atomic_write
from denoise_cli.files.discovery import status_of
from denoise_cli.files.errors import FileError, cause_of
from denoise_cli.files.stream import Stream

_UNWRITABLE = "cannot be written"


def readable(source: Path | None) -> Path | bytes:
    """Return the source in a form that `open_picture` can open repeatedly. A stream is read to its end."""
    try:
        if source is None:
            return sys.stdin.buffer.read()
        return source.read_bytes() if source.is_fifo() else source
    except OSError as error:
        raise FileError(cause_of(error)) from error


def is_stream(path: Path) -> bool:
    """Return whether the path exists but is not a regular file, as with a pipe or a device."""
    return (status := status_of(path)) is not None and not stat.S_ISREG(status.st_mode)


@contextmanager
def open_input(source: Path | None, base: Path) -> Iterator[Stream]:
    """Open the source as a stream.

    A file is closed as soon as it has been read to its end, since Windows cannot replace an open file.
    """

    def read(size: int) -> bytes:
        with blamed_on_input():
            block = b"" if file.closed else file.read1(size)
        if source and not block:
            file.close()
        return block

    @contextmanager
    def blamed_on_input() -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise FileError(f"cannot be read: {cause_of(error)}") from error

    with blamed_on_input():
        file = cast(io.BufferedReader, (base / source).open("rb") if source else sys.stdin.buffer)
    with file if source else nullcontext():
        yield Stream(read)


@contextmanager
def open_output(
    target: Path | None,
    base: Path = Path(),
    make_folders: bool = False,
    before_landing: Callable[[BinaryIO], None] = lambda _: None,
) -> Iterator[BinaryIO]:
    """Yield a seekable file whose bytes reach `target`, or stdout, only if the block raises no exception."""
    with _blamed_on_output(target):
        if target and make_folders:
            (base / target).parent.mkdir(parents=True, exist_ok=True)
        with (
            atomic_write(base / target, before_landing)
            if target
            else _buffered_stdout(before_landing) as file
        ):
            yield file


@contextmanager
def open_live_output(target: Path | None, base: Path) -> Iterator[BinaryIO]:
    """Open stdout, a pipe or a device for output that must be sent as soon as it is written."""
    with _blamed_on_output(target), (base / target).open("wb") if target else nullcontext(_Stdout()) as file:
        yield cast(BinaryIO, file)


class _Stdout:
    def write(self, data: bytes | memoryview) -> None:
        rest = memoryview(data).cast("B")
        while rest:  # Under `python -u`, a write may accept only part of the data.
            rest = rest[sys.stdout.buffer.write(rest) :]

    def flush(self) -> None:
        sys.stdout.buffer.flush()


@contextmanager
def _buffered_stdout(before_landing: Callable[[BinaryIO], None]) -> Iterator[BinaryIO]:
    buffer, stdout = io.BytesIO(), _Stdout()
    yield buffer
    before_landing(buffer)
    stdout.write(buffer.getbuffer())
    stdout.flush()


@contextmanager
def _blamed_on_output(target: Path | None) -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(f"{target or 'stdout'} {_UNWRITABLE}: {cause_of(error)}") from error
    except FileError as error:
        if str(error).startswith(_UNWRITABLE):
            raise FileError(f"{target or 'stdout'} {error}") from error
        raise
