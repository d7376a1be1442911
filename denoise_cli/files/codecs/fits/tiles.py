"""Tile-compressed images, which FITS stores as binary tables with a row per tile and the data in a heap.

astropy processes a whole image at once, so it is given one slab at a time. A slab is the smallest group of
planes that fills whole tiles.
"""

import io
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from astropy.io import fits

from denoise_cli.files.codecs.fits.quantising import DITHER_PERIOD
from denoise_cli.files.codecs.fits.units import Unit, damaged, header_of, padded, with_cards
from denoise_cli.files.errors import UnsupportedError

_FIELDS = {"B": "u1", "I": ">i2", "J": ">i4", "K": ">i8", "E": ">f4", "D": ">f8", "P": ">i4", "Q": ">i8"}
_EMPTY_PRIMARY = fits.PrimaryHDU().header.tostring().encode()


@dataclass(frozen=True)
class Table:
    unit: Unit
    bytes_at: Callable[[int, int], bytes]
    """Reads bytes from the table's file, given a position and a size."""

    def rows(self) -> np.ndarray:
        """Return the rows. For a column stored in the heap, a row holds the element count and the offset."""
        row = row_type(columns_of(self.unit))
        if row.itemsize != self.unit.get("NAXIS1"):
            raise damaged("its tile table is invalid")
        return np.frombuffer(self.bytes_at(self.unit.data_start, row.itemsize * self.unit.get("NAXIS2")), row)

    def heap(self, start: int, end: int) -> bytes:
        first = self.unit.get("THEAP", self.unit.get("NAXIS1") * self.unit.get("NAXIS2"))
        if not 0 <= start <= end <= self.unit.data_bytes - first:
            raise damaged("a tile lies outside its table")
        return self.bytes_at(self.unit.data_start + first + start, end - start)


def largest_slab(unit: Unit) -> tuple[int, ...]:
    """Return the shape of the largest slab. Raise if the table does not have one row per tile."""
    if _tile_count(unit, unit.shape) != unit.get("NAXIS2"):
        raise damaged("its tile table is invalid")
    # astropy would return the integers without scaling them.
    if unit.get("ZSCALE") is not None and not is_rounded(unit):
        raise UnsupportedError(
            "compressed FITS with one ZSCALE card for all its tiles: unpack it with funpack"
        )
    return next(slabs_of(unit))[0]


def is_rounded(unit: Unit) -> bool:
    return "ZSCALE" in columns_of(unit)


def decoded(table: Table) -> Iterator[np.ndarray]:
    """Yield the stored samples of each slab, without applying BSCALE and BZERO."""
    unit, every, arrays = table.unit, table.rows(), arrays_of(table.unit)
    is_plio = unit.text("ZCMPTYPE") == "PLIO_1" and unit.get("ZBITPIX") == 16
    for shape, tiles in slabs_of(unit):
        rows = every[tiles].copy()
        spans = np.concatenate([rows[name].astype(np.int64) * (size, 1) for name, size in arrays.items()])
        lengths, places = spans[spans[:, 0] != 0].T
        heap = table.heap(start := int(places.min()), int((places + lengths).max()))
        for name in arrays:
            rows[name][:, 1] = (rows[name][:, 1] - start).clip(0)
        sizes = {"NAXIS2": len(rows), "PCOUNT": len(heap), "THEAP": None, **axis_cards(shape)}
        cards = with_cards(unit.cards, sizes | {"ZDITHER0": dither_seed(unit, tiles)})
        data = (rows.tobytes() + heap).ljust(padded(rows.nbytes + len(heap)), b"\0")
        file = io.BytesIO(_EMPTY_PRIMARY + header_of(cards) + data)
        with fits.open(file, do_not_scale_image_data=True, uint=False) as units:
            stored = np.asarray(units[1].data)
        # PLIO cannot store negative numbers, so CFITSIO writes unsigned samples without their offset.
        yield stored ^ np.int16(-32768) if is_plio and unit.get("BZERO") == 32768 else stored


def slabs_of(unit: Unit) -> Iterator[tuple[tuple[int, ...], slice]]:
    """Yield the shape of each slab and its rows in the table."""
    shape, tile, first = unit.shape, tile_shape_of(unit), 0
    axis = next((at for at in range(len(unit.leading)) if tile[at] > 1), len(unit.leading))
    depth = tile[axis] if axis < len(unit.leading) else shape[axis]
    for _ in range(math.prod(shape[:axis])):
        for start in range(0, shape[axis], depth):
            slab = (*[1] * axis, min(depth, shape[axis] - start), *shape[axis + 1 :])
            yield slab, slice(first, first := first + _tile_count(unit, slab))


def tile_shape_of(unit: Unit) -> list[int]:
    """Return the shape of a tile, which by default is one image row."""
    axes = zip(range(len(unit.shape), 0, -1), unit.shape, strict=True)
    return [min(unit.count(f"ZTILE{at}", size if at == 1 else 1, least=1), size) for at, size in axes]


def _tile_count(unit: Unit, shape: tuple[int, ...]) -> int:
    return math.prod(-(-size // side) for size, side in zip(shape, tile_shape_of(unit), strict=True))


def dither_seed(unit: Unit, tiles: slice) -> int:
    """Return the seed that dithers a slab's first tile as it is dithered within the whole image."""
    return (unit.get("ZDITHER0", 1) + tiles.start - 1) % DITHER_PERIOD + 1


def axis_cards(shape: tuple[int, ...]) -> dict[str, int]:
    return {f"ZNAXIS{at}": size for at, size in enumerate(reversed(shape), 1)}


def columns_of(unit: Unit) -> dict[str, str]:
    """Return each column's format by name, such as `D` for a number or `PB` for bytes in the heap."""
    numbers = range(1, unit.count("TFIELDS", most=999) + 1)
    return {unit.text(f"TTYPE{at}"): unit.text(f"TFORM{at}").lstrip("1").partition("(")[0] for at in numbers}


def arrays_of(unit: Unit) -> dict[str, int]:
    """Return the columns that point into the heap, each with its element size in bytes."""
    return {name: np.dtype(_FIELDS[it[1]]).itemsize for name, it in columns_of(unit).items() if it[1:]}


def row_type(columns: dict[str, str]) -> np.dtype:
    return np.dtype([(name, _FIELDS[form[0]], (2,) if form[1:] else ()) for name, form in columns.items()])
