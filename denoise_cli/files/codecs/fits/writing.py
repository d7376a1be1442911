"""Writing FITS."""

import gzip
import math
import shutil
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from denoise_cli import __version__
from denoise_cli.files.codecs.contract import Capacity, Options
from denoise_cli.files.codecs.fits import checksums, tiles
from denoise_cli.files.codecs.fits.reading import BYTES_AT_ONCE, Native
from denoise_cli.files.codecs.fits.units import BLOCK, CARD, TYPES, Unit, flipped, header_of, with_cards
from denoise_cli.files.picture import Picture, Plane

_BITPIX = {np.dtype(code).name: bits for bits, code in TYPES.items()}
_HISTORY = f"HISTORY Processed by denoise-cli {__version__}".ljust(CARD).encode()
# What `--strip` keeps: all that is needed to read the samples and know what they mean.
_STRUCTURE = (
    *(b"SIMPLE ", b"XTENSION", b"EXTEND ", b"EXTNAME", b"EXTVER"),
    *(b"EXTTYPE", b"HDUCLAS2", b"ERRDATA", b"QUALDATA"),
    *(b"BITPIX ", b"NAXIS", b"PCOUNT ", b"GCOUNT ", b"GROUPS ", b"CTYPE3 ", b"CTYPE4 "),
    *(b"BSCALE ", b"BZERO ", b"BLANK ", b"BUNIT ", b"BAYERPAT", b"XBAYROFF", b"YBAYROFF", b"ROWORDER"),
    *(b"ZBLANK ", b"ZSIMPLE", b"ZTENSION", b"ZEXTEND", b"ZPCOUNT", b"ZGCOUNT"),
)


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    return Capacity(
        "FITS",
        whites=(),
        types=("uint8", "uint16", "float32"),
        any_type=first.pixels.dtype.kind != "b" and first.pixels.itemsize <= 8,
        models=("grey", "rgb", "bands"),
        alpha="none",
        pages="any" if picture.native else "alike",
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    native = picture.native if isinstance(picture.native, Native) else None
    if not (options.suffix == ".gz" or (native and native.was_gzipped and not options.suffix)):
        _write_units(picture, native, target, options)
        return
    with tempfile.TemporaryFile() as plain:
        _write_units(picture, native, plain, options)
        plain.seek(0)
        with gzip.GzipFile("", "wb", 6, target, mtime=0) as packed:
            shutil.copyfileobj(plain, packed)


def _write_units(picture: Picture, native: Native | None, target: BinaryIO, options: Options) -> None:
    planes = picture.planes()
    if native is None:
        _write_foreign(picture, planes, target)
        return
    for unit in native.units:
        if unit in native.pictures:
            _write_image(unit, native, islice(planes, math.prod(unit.leading)), target, options)
        elif options.strip and not unit.data_bytes and not unit.number:
            _write_unit(_stripped(unit.cards), [], target)
        else:
            target.writelines(native.blocks(unit.start, unit.end - unit.start))
    target.write(native.rest())


def _write_foreign(picture: Picture, planes: Iterator[Plane], target: BinaryIO) -> None:
    first = next(planes)
    shape = (*picture.leading_axes(), *first.pixels.shape[2:], *first.pixels.shape[:2])
    axes = {f"NAXIS{at}": size for at, size in enumerate(reversed(shape), 1)}
    # FITS viewers put the first row at the bottom unless they are told otherwise.
    values = {"SIMPLE": True, "BITPIX": 8, "NAXIS": len(shape), **axes, "ROWORDER": "TOP-DOWN"}
    cards = _retyped(with_cards([], values), first, "BITPIX", is_scaled=False)
    _write_unit([*cards, _HISTORY], (_stored(plane).tobytes() for plane in chain([first], planes)), target)


def _write_image(
    unit: Unit, native: Native, planes: Iterator[Plane], target: BinaryIO, options: Options
) -> None:
    first = next(planes)
    cards = [*(_stripped(unit.cards) if options.strip else unit.cards), _HISTORY]
    if options.dtype:
        cards = _retyped(cards, first, "Z" * unit.is_compressed + "BITPIX", unit.is_scaled)
        if unit.is_scaled and options.dtype != "float32":
            options.lose("BSCALE and BZERO were dropped: the samples have another range now")
    # FITS marks a float's missing values as NaN.
    stored = partial(_stored, blank_as_nan=bool(options.dtype))
    if not unit.is_compressed:
        _write_unit(cards, (stored(plane).tobytes() for plane in chain([first], planes)), target)
        return
    # The image's old checksums would come back with funpack.
    cards, changes = with_cards(cards, {"ZHECKSUM": None, "ZDATASUM": None}), []

    def noted(plane: Plane) -> np.ndarray:
        changes.append(not plane.is_unchanged)
        return stored(plane)

    table = tiles.Table(unit, native.bytes_at)
    with tempfile.SpooledTemporaryFile(BYTES_AT_ONCE) as heap:
        new_cards, rows = tiles.encoded(table, cards, map(noted, chain([first], planes)), heap)
        if any(changes) or options.dtype:
            heap.seek(0)
            _write_unit(new_cards, chain([rows], iter(partial(heap.read, BYTES_AT_ONCE), b"")), target)
        else:  # Floats would be rounded anew.
            _write_unit(cards, native.blocks(unit.data_start, unit.data_bytes), target)


def _stored(plane: Plane, blank_as_nan: bool = True) -> np.ndarray:
    pixels = plane.pixels if plane.pixels.ndim == 2 else np.moveaxis(plane.pixels, 2, 0)
    if pixels.dtype.kind == "f":
        pixels = pixels.astype(np.promote_types(pixels.dtype, np.float32), copy=False)
        if blank_as_nan and plane.no_data is not None:
            pixels = np.where(pixels == plane.no_data, np.nan, pixels)
    elif pixels.dtype.name not in _BITPIX:
        pixels = flipped(pixels)
    return np.ascontiguousarray(pixels, pixels.dtype.newbyteorder(">"))


def _retyped(cards: list[bytes], plane: Plane, key: str, is_scaled: bool) -> list[bytes]:
    """For a plane's type. As floats, the samples keep their units, and so their scale."""
    dtype, stored = plane.pixels.dtype, _stored(replace(plane, pixels=plane.pixels[:1])).dtype
    offset = 0 if dtype.kind == stored.kind else -128 if dtype.kind == "i" else 2 ** (8 * dtype.itemsize - 1)
    values: dict[str, Any] = {key: _BITPIX[stored.name], "BLANK": None, "ZBLANK": None}
    if dtype.kind != "f":
        values |= {"DATAMIN": None, "DATAMAX": None}
        values["BLANK"] = None if plane.no_data is None else int(plane.no_data) - offset
    if dtype.kind != "f" or not is_scaled:
        values |= {"BSCALE": 1 if offset else None, "BZERO": offset or None}
    return with_cards(cards, values)


def _stripped(cards: list[bytes]) -> list[bytes]:
    return [card for card in cards if card.startswith(_STRUCTURE) or tiles.OF_THE_CODING.match(card)]


def _write_unit(cards: list[bytes], data: Iterable[bytes], target: BinaryIO) -> None:
    def header(total: int, checksum: str = "0" * 16) -> bytes:
        return header_of(with_cards(cards, {"CHECKSUM": checksum, "DATASUM": str(total)}))

    start, total, size = target.tell(), 0, 0
    target.write(header(0))
    for part in data:
        total, size = checksums.added(total, part, size), size + len(part)
        target.write(part)
    target.write(bytes(-size % BLOCK))
    end = target.tell()
    target.seek(start)
    target.write(header(total, checksums.balancing_text(checksums.added(total, header(total)))))
    target.seek(end)
