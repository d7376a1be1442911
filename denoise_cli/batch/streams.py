"""Opening a job's ends, be they files or the standard streams."""

import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import BinaryIO, cast

from denoise_cli.files.atomic import atomic_write
from denoise_cli.files.errors import FileError, cause_of

_UNWRITABLE = "cannot be written"


def readable(source: Path | None) -> Path | bytes:
    """What `open_picture` takes, as often as needed: a stream is read to its end now."""
    try:
        if source is None:
            return sys.stdin.buffer.read()
        return source.read_bytes() if source.is_fifo() else source
    except OSError as error:
        raise FileError(cause_of(error)) from error


def frames_of(source: Path | None, base: Path) -> Iterator[tuple[Path | bytes, bool]]:
    """Like `readable`, but a stream gives its files one by one. With each comes whether it is the last."""
    from denoise_cli.files.concatenation import files_in

    try:
        if source and not (base / source).is_fifo():
            yield base / source, True
            return
        with (base / source).open("rb") if source else nullcontext(sys.stdin.buffer) as stream:
            yield from files_in(cast(io.BufferedReader, stream).read1)
    except OSError as error:
        raise FileError(cause_of(error)) from error


@contextmanager
def open_output(target: Path | None, base: Path = Path(), make_folders: bool = False) -> Iterator[BinaryIO]:
    """A seekable file whose bytes reach `target`, or stdout, only if the block ends well."""
    try:
        if target and make_folders:
            (base / target).parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(base / target) if target else _buffered_stdout() as file:
            yield file
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(f"{target or 'stdout'} {_UNWRITABLE}: {cause_of(error)}") from error
    except FileError as error:
        if str(error).startswith(_UNWRITABLE):
            raise FileError(f"{target or 'stdout'} {error}") from error
        raise


@contextmanager
def _buffered_stdout() -> Iterator[BinaryIO]:
    buffer = io.BytesIO()
    yield buffer
    rest = buffer.getbuffer()
    while rest:  # under `python -u`, a write may take only a part
        rest = rest[sys.stdout.buffer.write(rest) :]
    sys.stdout.buffer.flush()
