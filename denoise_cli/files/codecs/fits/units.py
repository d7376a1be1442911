"""A FITS file's header and data units (HDUs), and the conversion of stored samples to planes."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from astropy.io import fits

from denoise_cli.files.axes import Run, runs_along
from denoise_cli.files.errors import FileError, truncated
from denoise_cli.files.picture import Plane
from denoise_cli.pixels.no_data import as_sample
from denoise_cli.runtime.forks import cached_property

BLOCK, CARD = 2880, 80
TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}

_MAX_AXES = 999  # The FITS standard sets this limit.
# These match values of BAYERPAT, which has one letter for each colour filter in the pattern.
_MOSAIC_2X2, _LARGER_MOSAIC = re.compile(r"[RGBCMYW]{4}"), re.compile(r"[RGBCMYW]{5,}|XTRANS.*")
_TIME_OR_COLOUR = re.compile(r"|TIME|UTC|TAI|MJD|LINEAR|PIXELS?|Z|RGB", re.IGNORECASE)


@dataclass(frozen=True)
class Unit:
    number: int
    start: int
    cards: list[bytes]
    """The header cards, without the END card."""
    data_start: int

    @cached_property
    def header(self) -> Any:
        return fits.Header.fromstring(b"".join(self.cards).decode("latin-1"))

    def get(self, key: str, default: Any = None) -> Any:
        try:
            value = self.header.get(key)
        except fits.VerifyError:  # A malformed card is still copied to the output.
            return default
        return default if value is None else value

    def text(self, key: str) -> str:
        return str(self.get(key, "")).strip().upper()

    def count(self, key: str, default: int | None = None, least: int = 0, most: float = math.inf) -> int:
        value = self.get(key, default)
        if type(value) is not int or not least <= value <= most:
            raise damaged(f"{key} is missing" if value is None else f"{key} cannot be {value!r}")
        return value

    @property
    def label(self) -> str:
        """The unit's name as astronomers write it, such as `SCI,2`."""
        name = str(self.get("EXTNAME", "")) or (f"HDU {self.number}" if self.number else "PRIMARY")
        return f"{name},{self.get('EXTVER')}" if self.get("EXTNAME") and self.get("EXTVER") else name

    @property
    def name(self) -> str:
        """EXTNAME in upper case, or empty if it is a placeholder that libraries give to unnamed images."""
        return "" if (name := self.text("EXTNAME")) in ("PRIMARY", "COMPRESSED_IMAGE") else name

    @property
    def aliases(self) -> list[str]:
        """The names by which `--parts` can select this unit."""
        return [self.label, self.text("EXTNAME"), str(self.number), *["PRIMARY"] * self.is_primary]

    @property
    def is_primary(self) -> bool:
        """Whether this is the primary unit, or was so before it was compressed."""
        return not self.number or self.get("ZSIMPLE") is True

    @property
    def is_compressed(self) -> bool:
        return self.get("ZIMAGE") is True

    @cached_property
    def shape(self) -> tuple[int, ...]:
        return self._shape("Z" * self.is_compressed)

    @property
    def dtype(self) -> np.dtype:
        return self._dtype("Z" * self.is_compressed)

    @cached_property
    def data_bytes(self) -> int:
        shape = self._shape("")
        count = math.prod(shape[:-1] if self.get("GROUPS") else shape) if shape else 0
        return self._dtype("").itemsize * self.count("GCOUNT", 1) * (self.count("PCOUNT", 0) + count)

    @property
    def end(self) -> int:
        return self.data_start + padded(self.data_bytes)

    @property
    def is_image(self) -> bool:
        is_array = self.is_compressed or self.get("XTENSION", "IMAGE") == "IMAGE"
        return is_array and len(self.shape) >= 2 and all(self.shape) and not self.get("GROUPS")

    @property
    def is_colour(self) -> bool:
        return (
            len(self.shape) == 3 and self.shape[0] == 3 and str(self.get("CTYPE3", "")).upper() in ("", "RGB")
        )

    @property
    def leading(self) -> tuple[int, ...]:
        """The sizes of the axes along which the planes are stacked."""
        return () if self.is_colour else self.shape[:-2]

    @property
    def is_offset(self) -> bool:
        """Whether BZERO serves only to store unsigned samples as signed ones, or signed bytes as unsigned."""
        usual = -128 if self.dtype.kind == "u" else 2 ** (8 * self.dtype.itemsize - 1)
        return self.dtype.kind != "f" and self.get("BSCALE", 1) == 1 and self.get("BZERO", 0) == usual

    @property
    def is_scaled(self) -> bool:
        return not self.is_offset and (self.get("BSCALE", 1), self.get("BZERO", 0)) != (1, 0)

    @property
    def rescale(self) -> tuple[float, float]:
        slope, intercept = self.get("BSCALE", 1), self.get("BZERO", 0)
        are_numbers = isinstance(slope, int | float) and isinstance(intercept, int | float)
        return (slope, intercept) if are_numbers and slope else (1, 0)

    def runs(self, first: int) -> list[Run]:
        """Return the runs of adjacent planes. Wavelengths and polarisations are channels, not neighbours."""
        kinds = (str(self.get(f"CTYPE{len(self.shape) - at}", "")) for at in range(len(self.leading)))
        return runs_along(
            self.leading, "".join("Q" if _TIME_OR_COLOUR.fullmatch(it) else "C" for it in kinds), first
        )

    def to_plane(self, stored: np.ndarray) -> Plane:
        """Return the plane for (H, W) stored samples, or for the (3, H, W) samples of a colour image."""
        pixels = stored.astype(stored.dtype.newbyteorder("="))
        blank = self.get("BLANK") if pixels.dtype.kind != "f" else None
        blank = as_sample(blank, pixels.dtype) if isinstance(blank, int) else None
        if self.is_offset:
            pixels, blank = flipped(pixels), None if blank is None else flipped(np.array([blank]))[0]
        pixels = np.moveaxis(pixels, 0, 2) if self.is_colour else pixels
        pattern = "" if self.is_colour else re.sub(r"\W", "", self.text("BAYERPAT"))
        return Plane(
            pixels,
            None if blank is None else pixels != blank,
            model="rgb" if self.is_colour else "grey",
            no_data=None if blank is None else blank.item(),
            content="mosaic" if _MOSAIC_2X2.fullmatch(pattern) else None,
            keep_reason="an X-Trans or other large colour mosaic"
            if _LARGER_MOSAIC.fullmatch(pattern)
            else None,
            rescale=self.rescale if self.is_scaled else (1, 0),
        )

    def _shape(self, prefix: str) -> tuple[int, ...]:
        axes = range(self.count(f"{prefix}NAXIS", most=_MAX_AXES), 0, -1)
        return tuple(self.count(f"{prefix}NAXIS{axis}") for axis in axes)

    def _dtype(self, prefix: str) -> np.dtype:
        if (bits := self.count(f"{prefix}BITPIX", least=-64)) not in TYPES:
            raise damaged(f"{prefix}BITPIX cannot be {bits}")
        return np.dtype(TYPES[bits])


def damaged(cause: str) -> FileError:
    return FileError(f"the file is damaged ({cause})")


def with_cards(cards: list[bytes], values: dict[str, Any]) -> list[bytes]:
    """Return the cards with `values` updated in place or appended. A value of None removes its card."""
    new = {
        key.ljust(8).encode(): b"" if value is None else fits.Card(key, value).image.encode()
        for key, value in values.items()
    }
    present = {card[:8] for card in cards}
    added = (card for key, card in new.items() if key not in present)
    return [card for card in (*(new.get(card[:8], card) for card in cards), *added) if card]


def header_of(cards: list[bytes]) -> bytes:
    return b"".join([*cards, b"END"]).ljust(padded(CARD * (len(cards) + 1)))


def flipped(samples: np.ndarray) -> np.ndarray:
    """Convert signed samples to unsigned or back, shifted by half the range. This is its own inverse."""
    size = samples.itemsize
    moved = samples.astype(samples.dtype.newbyteorder("=")).view(f"u{size}") ^ (1 << 8 * size - 1)
    return moved.view(f"i{size}") if samples.dtype.kind == "u" else moved


def padded(size: int) -> int:
    return size + -size % BLOCK


def units_of(file: BinaryIO, size: int) -> Iterator[Unit]:
    position = number = 0
    while file.seek(position) < size and file.read(9) in (b"SIMPLE  =", b"XTENSION="):
        file.seek(position)
        cards = []
        while (card := file.read(CARD)).rstrip(b" \0") != b"END":
            if len(card) < CARD:
                raise truncated()
            cards.append(card)
        unit = Unit(number, position, cards, position + padded(CARD * (len(cards) + 1)))
        if unit.data_start + unit.data_bytes > size:
            raise truncated()
        yield unit
        position, number = unit.end, number + 1
