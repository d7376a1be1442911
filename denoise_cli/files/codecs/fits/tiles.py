"""Tile-compressed images, which FITS keeps in binary tables: a row for each tile, and their bytes in a heap.

astropy codes a whole image at once, so it is given a slab at a time: the fewest planes that fill whole tiles.
"""

import gzip
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import islice, product
from typing import IO, Any

import numpy as np
from astropy.io import fits

from denoise_cli.files.codecs.fits.quantising import DITHER_PERIOD, NULL, quantised
from denoise_cli.files.codecs.fits.units import Unit, damaged, header_of, padded, units_of, with_cards
from denoise_cli.files.errors import UnsupportedError, blamed_on

OF_THE_CODING = re.compile(
    rb"(?:XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|THEAP|T(?:TYPE|FORM|UNIT)\d+|Z(?:IMAGE|BITPIX|NAXIS\d*|"
    rb"TILE\d+|CMPTYPE|NAME\d+|VAL\d+|QUANTIZ|DITHER0|SCALE|ZERO)) *="
)
"""The cards that describe the table and its coding."""

_OF_AN_IMAGE = re.compile(rb"(?:SIMPLE|XTENSION|BITPIX|NAXIS\d*|EXTEND|BLOCKED|[PG]COUNT) *=")
_ROUNDED_COLUMNS = {"COMPRESSED_DATA": "PB", "GZIP_COMPRESSED_DATA": "PB", "ZSCALE": "D", "ZZERO": "D"}
_LARGEST_SHORT_HEAP = 2**31 - 1  # A longer one needs 64-bit places, whose form is Q instead of P.
_FIELDS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8", "P": ">i4", "Q": ">i8"}
_EMPTY_PRIMARY = fits.PrimaryHDU().header.tostring().encode()


@dataclass(frozen=True)
class Table:
    unit: Unit
    bytes_at: Callable[[int, int], bytes]
    """So many of its file's bytes, from a position."""

    def rows(self) -> np.ndarray:
        """Where a column's values lie in the heap, a row has their number and their place."""
        row = _row_type(_columns(self.unit))
        if row.itemsize != self.unit.get("NAXIS1"):
            raise damaged("its table of tiles makes no sense")
        return np.frombuffer(self.bytes_at(self.unit.data_start, row.itemsize * self.unit.get("NAXIS2")), row)

    def heap(self, start: int, end: int) -> bytes:
        first = self.unit.get("THEAP", self.unit.get("NAXIS1") * self.unit.get("NAXIS2"))
        if not 0 <= start <= end <= self.unit.data_bytes - first:
            raise damaged("a tile lies outside its table")
        return self.bytes_at(self.unit.data_start + first + start, end - start)


def largest_slab(unit: Unit) -> tuple[int, ...]:
    """Its shape. A header whose tiles are not its table's rows is refused."""
    if _tile_count(unit, unit.shape) != unit.get("NAXIS2"):
        raise damaged("its table of tiles makes no sense")
    if unit.get("ZSCALE") is not None and not is_rounded(unit):  # astropy would give the bare integers.
        raise UnsupportedError(
            "compressed FITS with one ZSCALE card for all its tiles: unpack it with funpack"
        )
    return next(_slabs(unit))[0]


def is_rounded(unit: Unit) -> bool:
    return "ZSCALE" in _columns(unit)


def decoded(table: Table) -> Iterator[np.ndarray]:
    """The slabs' stored samples, without BSCALE and BZERO."""
    unit, every, arrays = table.unit, table.rows(), _arrays(table.unit)
    is_plio = unit.text("ZCMPTYPE") == "PLIO_1" and unit.get("ZBITPIX") == 16
    for shape, tiles in _slabs(unit):
        rows = every[tiles].copy()
        spans = np.concatenate([rows[name].astype(np.int64) * (size, 1) for name, size in arrays.items()])
        lengths, places = spans[spans[:, 0] != 0].T
        heap = table.heap(start := int(places.min()), int((places + lengths).max()))
        for name in arrays:
            rows[name][:, 1] = (rows[name][:, 1] - start).clip(0)
        sizes = {"NAXIS2": len(rows), "PCOUNT": len(heap), "THEAP": None, **_axes(shape)}
        cards = with_cards(unit.cards, sizes | {"ZDITHER0": _seed(unit, tiles)})
        data = (rows.tobytes() + heap).ljust(padded(rows.nbytes + len(heap)), b"\0")
        file = io.BytesIO(_EMPTY_PRIMARY + header_of(cards) + data)
        with fits.open(file, do_not_scale_image_data=True, uint=False) as units:
            stored = np.asarray(units[1].data)
        # CFITSIO leaves out the offset of unsigned samples in PLIO, which holds no negative number.
        yield stored ^ np.int16(-32768) if is_plio and unit.get("BZERO") == 32768 else stored


def as_table(unit: Unit) -> Table:
    """An empty table for an image that is not compressed yet. It will lose nothing."""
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
        (b"Z" + card[:7].replace(b"XTENSIO", b"TENSION") + card[8:]) if _OF_AN_IMAGE.match(card) else card
        for card in unit.cards
    ]
    return Table(replace(unit, cards=with_cards([], table | coding) + renamed), lambda *_: b"")


def encoded(
    table: Table, cards: list[bytes], planes: Iterator[np.ndarray], heap: IO[bytes]
) -> tuple[list[bytes], bytes]:
    """The cards and the rows of a table like this one, for new samples. Their tiles go to `heap`."""
    unit, parts, old_rows = table.unit, [], table.rows() if is_rounded(table.unit) else None
    for shape, tiles in _slabs(unit):
        first = next(planes)
        stored = np.stack([first, *islice(planes, math.prod(shape) // first.size - 1)]).reshape(shape)
        if old_rows is not None and stored.dtype.kind == "f":
            slab = _rounded_slab(unit, stored, old_rows[tiles], _seed(unit, tiles))
        else:
            slab = _exact_slab(unit, stored)
        columns, new = _columns(slab.unit), slab.unit
        parts.append(
            slab.rows().astype(_row_type({name: it.replace("P", "Q") for name, it in columns.items()}))
        )
        for name in _arrays(new):
            parts[-1][name][:, 1] += heap.tell()
        heap.write(slab.heap(0, new.get("PCOUNT")))
    if heap.tell() > _LARGEST_SHORT_HEAP:
        columns = {name: form.replace("P", "Q") for name, form in columns.items()}
    rows = np.concatenate(parts).astype(_row_type(columns))
    values: dict[str, Any] = {"NAXIS1": rows.itemsize, "NAXIS2": len(rows), "PCOUNT": heap.tell()}
    for number, (name, form) in enumerate(columns.items(), 1):
        if name in _arrays(new):
            values[f"TFORM{number}"] = f"{form}({rows[name][:, 0].max()})"
    coding = with_cards([card for card in new.cards if OF_THE_CODING.match(card)], values | _axes(unit.shape))
    return with_cards(_merged(cards, coding), {"ZBLANK": NULL} if is_rounded(new) else {}), rows.tobytes()


def _exact_slab(unit: Unit, stored: np.ndarray) -> Table:
    method = unit.get("ZCMPTYPE").replace("RICE_ONE", "RICE_1")
    # Only gzip holds floats exactly. PLIO is for masks, and CFITSIO cannot read astropy's NOCOMPRESS.
    if (stored.dtype.kind == "f" and method != "GZIP_1") or method in ("PLIO_1", "NOCOMPRESS"):
        method = "GZIP_2"
    settings = {"compression_type": method, "tile_shape": _tile_shape(unit), "quantize_level": 0}
    buffer = io.BytesIO()
    with blamed_on("cannot be encoded as FITS"):
        fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(stored, **settings)]).writeto(buffer)
    return _in_memory(list(units_of(buffer, len(data := buffer.getvalue())))[1], data)


def _rounded_slab(unit: Unit, stored: np.ndarray, old_rows: np.ndarray, seed: int) -> Table:
    """Each tile keeps its step and its zero. One that was exact, or no longer fits them, is exact."""
    rows, levels = np.zeros(len(old_rows), _row_type(_ROUNDED_COLUMNS)), np.zeros(stored.shape, np.int32)
    rows["ZSCALE"], rows["ZZERO"] = old_rows["ZSCALE"], old_rows["ZZERO"]
    exact, method = {}, unit.text("ZQUANTIZ")
    for at, place in enumerate(_tile_places(unit, stored.shape)):
        tile, step, zero = stored[place], rows["ZSCALE"][at], rows["ZZERO"][at]
        was_rounded = old_rows["COMPRESSED_DATA"][at, 0] > 0
        if was_rounded and (fitted := quantised(tile, step, zero, method, seed + at)) is not None:
            levels[place] = fitted
        else:
            exact[at] = gzip.compress(tile.astype(tile.dtype.newbyteorder(">")).tobytes(), mtime=0)
    integers, heap = _exact_slab(unit, levels), io.BytesIO()
    for at, (size, start) in enumerate(integers.rows()["COMPRESSED_DATA"].tolist()):
        coded = exact.get(at) or integers.heap(start, start + size)
        rows["GZIP_COMPRESSED_DATA" if at in exact else "COMPRESSED_DATA"][at] = len(coded), heap.tell()
        heap.write(coded)
    values: dict[str, Any] = {
        "NAXIS1": rows.itemsize,
        "PCOUNT": heap.tell(),
        "TFIELDS": len(_ROUNDED_COLUMNS),
    }
    for number, (name, form) in enumerate(_ROUNDED_COLUMNS.items(), 1):
        values |= {f"TTYPE{number}": name, f"TFORM{number}": form}
    values |= {"ZBITPIX": -8 * stored.itemsize} | {key: unit.get(key) for key in ("ZQUANTIZ", "ZDITHER0")}
    new = replace(integers.unit, cards=with_cards(integers.unit.cards, values), data_start=0)
    return _in_memory(new, rows.tobytes() + heap.getvalue())


def _in_memory(unit: Unit, data: bytes) -> Table:
    return Table(unit, lambda start, size: data[start : start + size])


def _merged(cards: list[bytes], coding: Iterable[bytes]) -> list[bytes]:
    """Each card keeps its place, as CFITSIO's funpack makes the image's header from them in their order."""
    new, merged, end = {card[:8]: card for card in coding}, [], 0
    for card in cards:
        if not OF_THE_CODING.match(card):
            merged.append(card)
        elif successor := new.pop(card[:8], None):
            is_same = card.partition(b"/")[0].split() == successor.partition(b"/")[0].split()
            merged.append(card if is_same else successor)
            end = len(merged)
    return [*merged[:end], *new.values(), *merged[end:]]


def _slabs(unit: Unit) -> Iterator[tuple[tuple[int, ...], slice]]:
    """Each one's shape, and its rows in the table."""
    shape, tile, first = unit.shape, _tile_shape(unit), 0
    axis = next((at for at in range(len(unit.leading)) if tile[at] > 1), len(unit.leading))
    depth = tile[axis] if axis < len(unit.leading) else shape[axis]
    for _ in range(math.prod(shape[:axis])):
        for start in range(0, shape[axis], depth):
            slab = (*[1] * axis, min(depth, shape[axis] - start), *shape[axis + 1 :])
            yield slab, slice(first, first := first + _tile_count(unit, slab))


def _tile_shape(unit: Unit) -> list[int]:
    """By default a tile is a row."""
    axes = zip(range(len(unit.shape), 0, -1), unit.shape, strict=True)
    return [min(unit.count(f"ZTILE{at}", size if at == 1 else 1, least=1), size) for at, size in axes]


def _tile_count(unit: Unit, shape: tuple[int, ...]) -> int:
    return math.prod(-(-size // side) for size, side in zip(shape, _tile_shape(unit), strict=True))


def _tile_places(unit: Unit, shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    """In the order of the table's rows."""
    axes = zip(shape, _tile_shape(unit), strict=True)
    return product(*([slice(at, at + side) for at in range(0, size, side)] for size, side in axes))


def _seed(unit: Unit, tiles: slice) -> int:
    """That dithers a slab's first tile as its place in the whole image does."""
    return (unit.get("ZDITHER0", 1) + tiles.start - 1) % DITHER_PERIOD + 1


def _axes(shape: tuple[int, ...]) -> dict[str, int]:
    return {f"ZNAXIS{at}": size for at, size in enumerate(reversed(shape), 1)}


def _columns(unit: Unit) -> dict[str, str]:
    """Each one's form: `D` for a number, `PB` for bytes in the heap."""
    numbers = range(1, unit.count("TFIELDS", most=999) + 1)
    return {unit.text(f"TTYPE{at}"): unit.text(f"TFORM{at}").lstrip("1").partition("(")[0] for at in numbers}


def _arrays(unit: Unit) -> dict[str, int]:
    """The columns that point into the heap, each with the size of its values."""
    return {name: np.dtype(_FIELDS[it[1]]).itemsize for name, it in _columns(unit).items() if it[1:]}


def _row_type(columns: dict[str, str]) -> np.dtype:
    return np.dtype([(name, _FIELDS[form[0]], (2,) if form[1:] else ()) for name, form in columns.items()])
