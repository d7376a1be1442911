"""Tile-compressing samples one slab at a time, with the settings of the source's table."""

import gzip
import io
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import islice, product
from typing import IO, Any

import numpy as np
from astropy.io import fits

from denoise_cli.files.codecs.fits.quantising import NULL, quantised
from denoise_cli.files.codecs.fits.tiles import (
    Table,
    arrays_of,
    axis_cards,
    columns_of,
    dither_seed,
    is_rounded,
    row_type,
    slabs_of,
    tile_shape_of,
)
from denoise_cli.files.codecs.fits.units import Unit, units_of, with_cards
from denoise_cli.files.errors import blamed_on

OF_THE_CODING = re.compile(
    rb"(?:XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|THEAP|T(?:TYPE|FORM|UNIT)\d+|Z(?:IMAGE|BITPIX|NAXIS\d*|"
    rb"TILE\d+|CMPTYPE|NAME\d+|VAL\d+|QUANTIZ|DITHER0|SCALE|ZERO)) *="
)
"""Matches the cards that describe the table and its compression."""

_IMAGE_STRUCTURE_CARD = re.compile(rb"(?:SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|BLOCKED|[PG]COUNT) *=")
_QUANTISED_COLUMNS = {"COMPRESSED_DATA": "PB", "GZIP_COMPRESSED_DATA": "PB", "ZSCALE": "D", "ZZERO": "D"}
_GZIP_TIME = np.arange(4, 8)  # These bytes of a gzip header hold the timestamp (RFC 1952).
_MAX_32_BIT_HEAP = 2**31 - 1  # A larger heap needs 64-bit descriptors, with format Q instead of P.


def as_table(unit: Unit) -> Table:
    """Return an empty table, set up for lossless compression, for an image that is not yet compressed."""
    is_short_integer = unit.dtype.kind != "f" and unit.dtype.itemsize < 8
    table = {
        "XTENSION": "BINTABLE",
        "BITPIX": 8,
        "NAXIS": 2,
        "NAXIS1": 0,
        "NAXIS2": 0,
        "PCOUNT": 0,
        "GCOUNT": 1,
    }
    coding = {"TFIELDS": 0, "ZIMAGE": True, "ZCMPTYPE": "RICE_1" if is_short_integer else "GZIP_2"}
    renamed = [
        (b"Z" + card[:7].replace(b"XTENSIO", b"TENSION") + card[8:])
        if _IMAGE_STRUCTURE_CARD.match(card)
        else card
        for card in unit.cards
    ]
    return Table(replace(unit, cards=with_cards([], table | coding) + renamed), lambda *_: b"")


def encoded(
    table: Table, cards: list[bytes], planes: Iterator[np.ndarray], heap: IO[bytes]
) -> tuple[list[bytes], bytes]:
    """Compress `planes` like `table`, write the tiles to `heap`, and return the new cards and rows."""
    unit, parts, old_rows = table.unit, [], table.rows() if is_rounded(table.unit) else None
    for shape, tiles in slabs_of(unit):
        first = next(planes)
        stored = np.stack([first, *islice(planes, math.prod(shape) // first.size - 1)]).reshape(shape)
        if old_rows is not None and stored.dtype.kind == "f":
            slab = _quantised_slab(unit, stored, old_rows[tiles], dither_seed(unit, tiles))
        else:
            slab = _lossless_slab(unit, stored)
        columns, new = columns_of(slab.unit), slab.unit
        parts.append(
            slab.rows().astype(row_type({name: it.replace("P", "Q") for name, it in columns.items()}))
        )
        for name in arrays_of(new):
            parts[-1][name][:, 1] += heap.tell()
        heap.write(slab.heap(0, new.get("PCOUNT")))
    if heap.tell() > _MAX_32_BIT_HEAP:
        columns = {name: form.replace("P", "Q") for name, form in columns.items()}
    rows = np.concatenate(parts).astype(row_type(columns))
    values: dict[str, Any] = {"NAXIS1": rows.itemsize, "NAXIS2": len(rows), "PCOUNT": heap.tell()}
    for number, (name, form) in enumerate(columns.items(), 1):
        if name in arrays_of(new):
            values[f"TFORM{number}"] = f"{form}({rows[name][:, 0].max()})"
    coding = with_cards(
        [card for card in new.cards if OF_THE_CODING.match(card)], values | axis_cards(unit.shape)
    )
    return with_cards(_merged(cards, coding), {"ZBLANK": NULL} if is_rounded(new) else {}), rows.tobytes()


def _lossless_slab(unit: Unit, stored: np.ndarray) -> Table:
    method = unit.get("ZCMPTYPE").replace("RICE_ONE", "RICE_1")
    # Only gzip stores floats losslessly. PLIO is for masks, and CFITSIO cannot read astropy's NOCOMPRESS.
    if (stored.dtype.kind == "f" and method != "GZIP_1") or method in ("PLIO_1", "NOCOMPRESS"):
        method = "GZIP_2"
    settings = {"compression_type": method, "tile_shape": tile_shape_of(unit), "quantize_level": 0}
    buffer = io.BytesIO()
    with blamed_on("cannot be encoded as FITS"):
        fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(stored, **settings)]).writeto(buffer)
    table = _in_memory(list(units_of(buffer, len(data := buffer.getvalue())))[1], data)
    return _without_timestamps(table) if method.startswith("GZIP") else table


def _without_timestamps(table: Table) -> Table:
    """Zero the timestamp that astropy puts in each gzipped tile, so that the output is reproducible."""
    rows, heap = table.rows(), np.frombuffer(table.heap(0, table.unit.get("PCOUNT")), np.uint8).copy()
    heap[rows["COMPRESSED_DATA"][:, 1:] + _GZIP_TIME] = 0
    return _in_memory(replace(table.unit, data_start=0), rows.tobytes() + heap.tobytes())


def _quantised_slab(unit: Unit, stored: np.ndarray, old_rows: np.ndarray, seed: int) -> Table:
    """Return a table of the slab in which each tile is quantised with its original ZSCALE and ZZERO.

    A tile that was lossless, or whose values no longer fit those settings, is stored losslessly.
    """
    rows, levels = np.zeros(len(old_rows), row_type(_QUANTISED_COLUMNS)), np.zeros(stored.shape, np.int32)
    rows["ZSCALE"], rows["ZZERO"] = old_rows["ZSCALE"], old_rows["ZZERO"]
    exact, method = {}, unit.text("ZQUANTIZ")
    for at, place in enumerate(_tile_slices(unit, stored.shape)):
        tile, step, zero = stored[place], rows["ZSCALE"][at], rows["ZZERO"][at]
        was_rounded = old_rows["COMPRESSED_DATA"][at, 0] > 0
        if was_rounded and (fitted := quantised(tile, step, zero, method, seed + at)) is not None:
            levels[place] = fitted
        else:
            exact[at] = gzip.compress(tile.astype(tile.dtype.newbyteorder(">")).tobytes(), mtime=0)
    integers, heap = _lossless_slab(unit, levels), io.BytesIO()
    for at, (size, start) in enumerate(integers.rows()["COMPRESSED_DATA"].tolist()):
        coded = exact.get(at) or integers.heap(start, start + size)
        rows["GZIP_COMPRESSED_DATA" if at in exact else "COMPRESSED_DATA"][at] = len(coded), heap.tell()
        heap.write(coded)
    values: dict[str, Any] = {
        "NAXIS1": rows.itemsize,
        "PCOUNT": heap.tell(),
        "TFIELDS": len(_QUANTISED_COLUMNS),
    }
    for number, (name, form) in enumerate(_QUANTISED_COLUMNS.items(), 1):
        values |= {f"TTYPE{number}": name, f"TFORM{number}": form}
    values |= {"ZBITPIX": -8 * stored.itemsize} | {key: unit.get(key) for key in ("ZQUANTIZ", "ZDITHER0")}
    new = replace(integers.unit, cards=with_cards(integers.unit.cards, values), data_start=0)
    return _in_memory(new, rows.tobytes() + heap.getvalue())


def _in_memory(unit: Unit, data: bytes) -> Table:
    return Table(unit, lambda start, size: data[start : start + size])


def _merged(cards: list[bytes], coding: Iterable[bytes]) -> list[bytes]:
    """Return `cards` with the compression cards replaced by `coding`.

    Each card keeps its position, because CFITSIO's funpack rebuilds the image header in card order.
    """
    new, merged, end = {card[:8]: card for card in coding}, [], 0
    for card in cards:
        if not OF_THE_CODING.match(card):
            merged.append(card)
        elif successor := new.pop(card[:8], None):
            is_same = card.partition(b"/")[0].split() == successor.partition(b"/")[0].split()
            merged.append(card if is_same else successor)
            end = len(merged)
    return [*merged[:end], *new.values(), *merged[end:]]


def _tile_slices(unit: Unit, shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """Return the slices of each tile, in the order of the table's rows."""
    axes = zip(shape, tile_shape_of(unit), strict=True)
    return product(*([slice(at, at + side) for at in range(0, size, side)] for size, side in axes))
