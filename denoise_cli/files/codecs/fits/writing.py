"""Writing FITS."""

import gzip
import math
import shutil
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain, islice
from typing import Any, BinaryIO

import numpy as np

from denoise_cli import __version__
from denoise_cli.files.codecs.contract import Capacity, Options
from denoise_cli.files.codecs.fits import checksums, packing, tiles
from denoise_cli.files.codecs.fits.extremes import Extremes
from denoise_cli.files.codecs.fits.reading import BYTES_AT_ONCE, Native, stored_planes
from denoise_cli.files.codecs.fits.units import BLOCK, CARD, TYPES, Unit, flipped, header_of, with_cards
from denoise_cli.files.picture import Picture, Plane

_BITPIX = {np.dtype(code).name: bits for bits, code in TYPES.items()}
_HISTORY = f"HISTORY Processed by denoise-cli {__version__}".ljust(CARD).encode()
# `--strip` keeps these cards, which are needed to read the samples and interpret them.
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
    planes, packs = picture.planes(), options.suffix == ".fz" and not options.replaces_source
    if native is None:
        _write_from_other_format(picture, planes, target, packs)
        return
    for unit in native.units:
        if unit in native.pictures:
            _write_picture(unit, native, islice(planes, math.prod(unit.leading)), target, options, packs)
        elif packs and _can_be_packed(unit):
            _write_packed(unit, stored_planes(native, unit), target)
        elif options.strip and not unit.data_bytes and not unit.number:
            _write_unit(_stripped(unit.cards), [], target)
        else:
            target.writelines(native.blocks(unit.start, unit.end - unit.start))
    target.write(native.rest())


def _write_from_other_format(
    picture: Picture, planes: Iterator[Plane], target: BinaryIO, packs: bool
) -> None:
    first = next(planes)
    shape = (*picture.leading_axes(), *first.pixels.shape[2:], *first.pixels.shape[:2])
    axes = {f"NAXIS{at}": size for at, size in enumerate(reversed(shape), 1)}
    # FITS viewers put the first row at the bottom unless they are told otherwise.
    values = {"SIMPLE": True, "BITPIX": 8, "NAXIS": len(shape), **axes, "ROWORDER": "TOP-DOWN"}
    cards = [*_retyped(with_cards([], values), first, "BITPIX", is_scaled=False), _HISTORY]
    unit, samples = Unit(0, 0, cards, 0), map(_stored, chain([first], planes))
    if packs and _can_be_packed(unit):
        _write_packed(unit, samples, target)
    else:
        _write_unit(cards, _as_bytes(samples), target)


def _write_picture(
    unit: Unit, native: Native, planes: Iterator[Plane], target: BinaryIO, options: Options, packs: bool
) -> None:
    first, changes = next(planes), []
    cards = [*(_stripped(unit.cards) if options.strip else unit.cards), _HISTORY]
    if options.dtype:
        cards = _retyped(cards, first, "Z" * unit.is_compressed + "BITPIX", unit.is_scaled)
        if unit.is_scaled and options.dtype != "float32":
            options.lose("BSCALE and BZERO were dropped: the samples have another range now")
    # funpack would restore these as the image's checksums, and they are out of date.
    cards = with_cards(cards, {"ZHECKSUM": None, "ZDATASUM": None})

    def stored(plane: Plane) -> np.ndarray:
        changes.append(not plane.is_unchanged)
        return _stored(plane, blank_as_nan=bool(options.dtype))  # FITS marks missing floats as NaN.

    extremes = Extremes(new := replace(unit, cards=cards))
    samples = map(extremes.noted, map(stored, chain([first], planes)))
    if not (unit.is_compressed or (packs and _can_be_packed(new))):
        _write_unit(cards, _as_bytes(samples), target, lambda: extremes.values() if any(changes) else {})
        return
    table = tiles.Table(unit, native.bytes_at) if unit.is_compressed else _begin_table(new, target)
    with _tiled(table, cards if unit.is_compressed else table.unit.cards, samples) as (new_cards, data):
        if any(changes):  # Quantising changes the extremes again, so their cards are dropped in that case.
            values = dict.fromkeys(extremes.keys) if tiles.is_rounded(table.unit) else extremes.values()
            new_cards = with_cards(new_cards, values)
        elif unit.is_compressed and not options.dtype:
            new_cards, data = cards, native.blocks(unit.data_start, unit.data_bytes)
        _write_unit(new_cards, data, target)


def _can_be_packed(unit: Unit) -> bool:
    """Return whether the unit is an uncompressed image that CFITSIO can compress: not 64-bit integers."""
    return unit.is_image and not unit.is_compressed and unit.get("BITPIX") != 64


def _write_packed(unit: Unit, samples: Iterator[np.ndarray], target: BinaryIO) -> None:
    table = _begin_table(unit, target)
    with _tiled(table, table.unit.cards, samples) as (cards, data):
        _write_unit(cards, data, target)


def _begin_table(unit: Unit, target: BinaryIO) -> tiles.Table:
    """Return an empty table for the image, first writing an empty primary header if it is the primary.

    A table cannot be the first unit of a file.
    """
    if not unit.number:
        _write_unit(with_cards([], {"SIMPLE": True, "BITPIX": 8, "NAXIS": 0, "EXTEND": True}), [], target)
    return packing.as_table(unit)


@contextmanager
def _tiled(
    table: tiles.Table, cards: list[bytes], samples: Iterator[np.ndarray]
) -> Iterator[tuple[list[bytes], Iterable[bytes]]]:
    """Compress `samples` with the settings of `table`, and yield the new table's cards and data."""
    with tempfile.SpooledTemporaryFile(BYTES_AT_ONCE) as heap:
        new_cards, rows = packing.encoded(table, cards, samples, heap)
        heap.seek(0)
        yield new_cards, chain([rows], iter(partial(heap.read, BYTES_AT_ONCE), b""))


def _as_bytes(samples: Iterable[np.ndarray]) -> Iterator[bytes]:
    return (each.tobytes() for each in samples)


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
    """Return the cards updated for the plane's type. Floats keep their units, and so BSCALE and BZERO."""
    dtype, stored = plane.pixels.dtype, _stored(replace(plane, pixels=plane.pixels[:1])).dtype
    offset = 0 if dtype.kind == stored.kind else -128 if dtype.kind == "i" else 2 ** (8 * dtype.itemsize - 1)
    values: dict[str, Any] = {key: _BITPIX[stored.name], "BLANK": None, "ZBLANK": None}
    if dtype.kind != "f":
        values["BLANK"] = None if plane.no_data is None else int(plane.no_data) - offset
    if dtype.kind != "f" or not is_scaled:
        values |= {"BSCALE": 1 if offset else None, "BZERO": offset or None}
    return with_cards(cards, values)


def _stripped(cards: list[bytes]) -> list[bytes]:
    return [card for card in cards if card.startswith(_STRUCTURE) or packing.OF_THE_CODING.match(card)]


def _write_unit(
    cards: list[bytes],
    data: Iterable[bytes],
    target: BinaryIO,
    renewed: Callable[[], dict[str, float]] = dict,
) -> None:
    """Write a unit with its checksums. `renewed` returns the card values known only after the data."""

    def header(total: int, checksum: str = "0" * 16) -> bytes:
        return header_of(with_cards(cards, {"CHECKSUM": checksum, "DATASUM": str(total)}))

    # A header merged from two others may have two CHECKSUM cards, and they cannot both be right.
    keys = [card[:8] for card in cards]
    cards = [it for at, it in enumerate(cards) if keys[at] != b"CHECKSUM" or keys.index(keys[at]) == at]
    start, total, size = target.tell(), 0, 0
    target.write(header(0))
    for part in data:
        total, size = checksums.added(total, part, size), size + len(part)
        target.write(part)
    target.write(bytes(-size % BLOCK))
    end, cards = target.tell(), with_cards(cards, renewed())
    target.seek(start)
    target.write(header(total, checksums.balancing_text(checksums.added(total, header(total)))))
    target.seek(end)
