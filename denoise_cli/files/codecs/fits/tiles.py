"""Tile-compressed images, which FITS keeps in binary tables."""

import io
import re
from typing import Any

import numpy as np
from astropy.io import fits

from denoise_cli.files.codecs.fits.units import Unit, units_of

# The cards that describe the table and its coding. The image's old checksums go with them.
_OF_THE_CODING = re.compile(
    rb"(?:XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|TFIELDS|THEAP|T(?:TYPE|FORM|UNIT)\d+|Z(?:IMAGE|BITPIX|NAXIS\d*|"
    rb"TILE\d+|CMPTYPE|NAME\d+|VAL\d+|QUANTIZ|DITHER0|SCALE|ZERO|HECKSUM|DATASUM)) *="
)
_QUANTISERS = {"NO_DITHER": -1, "SUBTRACTIVE_DITHER_1": 1, "SUBTRACTIVE_DITHER_2": 2}
_FINE_TILES = 0.1  # The share of the source's tiles that may have had a finer step than the result's.
_EMPTY_PRIMARY = fits.PrimaryHDU().header.tostring().encode()


def decoded(whole: bytes) -> np.ndarray:
    """The stored samples of a unit, without BSCALE and BZERO."""
    with fits.open(io.BytesIO(_EMPTY_PRIMARY + whole), do_not_scale_image_data=True, uint=False) as units:
        return np.asarray(units[1].data)


def encoded(unit: Unit, whole: bytes, cards: list[bytes], stored: np.ndarray) -> tuple[list[bytes], bytes]:
    """The cards and the data of a unit like `unit`, for new samples."""
    step = _step(unit, whole) if stored.dtype.kind == unit.dtype.kind == "f" else 0
    method = unit.get("ZCMPTYPE").replace("RICE_ONE", "RICE_1")
    if (stored.dtype.kind == "f" and not step) or (method == "PLIO_1" and stored.dtype != unit.dtype):
        method = method if method.startswith(("GZIP", "NOCOMPRESS")) else "GZIP_2"
    settings: dict[str, Any] = {
        "compression_type": method,
        "tile_shape": [
            unit.get(f"ZTILE{at}", unit.shape[-1] if at == 1 else 1) for at in range(stored.ndim, 0, -1)
        ],
        "quantize_level": -step,
        "quantize_method": _QUANTISERS.get(unit.get("ZQUANTIZ"), -1) if step else -1,
        "dither_seed": unit.get("ZDITHER0", 1),
    }
    buffer = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(stored, **settings)]).writeto(buffer)
    new = list(units_of(buffer, buffer.tell()))[1]
    is_coding = _OF_THE_CODING.match
    blank = [card for card in new.cards if card.startswith(b"ZBLANK ")]
    kept = [card for card in cards if not is_coding(card) and not (blank and card.startswith(b"ZBLANK "))]
    return [*filter(is_coding, new.cards), *blank, *kept], buffer.getvalue()[new.data_start :][
        : new.data_bytes
    ]


def _step(unit: Unit, whole: bytes) -> float:
    """What floats were rounded to; 0 if they were not. Measured anew, it would shrink with the noise."""
    with fits.open(io.BytesIO(_EMPTY_PRIMARY + whole), disable_image_compression=True) as units:
        table = units[1].data
        steps = np.asarray(table["ZSCALE"] if "ZSCALE" in table.names else [unit.get("ZSCALE", 0)])
        # A tile that could not be rounded is kept whole in another column, and its step means nothing.
        if len(steps) == len(table):
            steps = steps[[len(tile) > 0 for tile in table["COMPRESSED_DATA"]]]
    steps = steps[steps > 0]
    return float(np.quantile(steps, _FINE_TILES)) if steps.size else 0.0
