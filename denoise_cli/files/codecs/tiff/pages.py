"""A TIFF page, and the way between its stored samples and a plane."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from denoise_cli.files.codecs.tiff import tags
from denoise_cli.files.metadata import ifd
from denoise_cli.files.picture import MODEL_CHANNELS, Model, Plane, hidden_where
from denoise_cli.files.samples import premultiplied, rescaled, straightened
from denoise_cli.pixels.no_data import as_sample

_MODELS: dict[int, Model] = {
    tags.RGB: "rgb",
    tags.SEPARATED: "cmyk",
    tags.YCBCR: "ycbcr",
    tags.CIE_LAB: "lab",
    tags.ICC_LAB: "lab",
}
_BAYER_CARD = re.compile(rb"BAYERPAT\W+(RGGB|BGGR|GRBG|GBRG)")  # as astronomers' capture programs note it
JPEG_COMPRESSIONS = (6, 7, 33007, 34892)


@dataclass
class Page:
    directory: ifd.Directory
    children: list["Page"] = field(default_factory=list)
    run: int = 1
    """How many planes are stored one after another, under this one directory."""
    is_preview: bool = False
    is_copied: bool = False
    """A mask, or a thumbnail unlike its picture: it yields no plane, and goes to the output as it is."""
    has_lookup_table: bool = False
    """The palette only colours measurements, as in ImageJ, so it is kept and not expanded."""
    is_class_map: bool = False
    """It has a palette, in a GeoTIFF."""

    @property
    def size(self) -> tuple[int, int]:
        return self.directory.number(tags.WIDTH), self.directory.number(tags.HEIGHT)

    @property
    def depth(self) -> int:
        return self.directory.number(tags.DEPTH, 1)

    @property
    def plane_count(self) -> int:
        return 0 if self.is_copied else self.run * self.depth

    @property
    def samples(self) -> int:
        return self.directory.number(tags.SAMPLES, 1)

    @property
    def bits(self) -> int:
        """Per sample; 8 where they differ, as in RGB 5-6-5, since tifffile scales those."""
        bits = set(self.directory.numbers(tags.BITS)[: self.samples]) or {1}
        return bits.pop() if len(bits) == 1 else 8

    @property
    def compression(self) -> int:
        return self.directory.number(tags.COMPRESSION, 1)

    @property
    def is_mask(self) -> bool:
        return bool(self.directory.number(tags.SUBFILE_TYPE) & 4)

    @property
    def is_planar(self) -> bool:
        return self.directory.number(tags.PLANAR, 1) == 2 and self.samples > 1

    @property
    def is_subsampled(self) -> bool:
        """YCbCr with fewer chroma samples, outside JPEG."""
        is_ycbcr = self.directory.number(tags.PHOTOMETRIC) == tags.YCBCR and self.samples == 3
        is_plain = self.compression in (1, 5, 8, 32773, 32946)
        return is_ycbcr and is_plain and self.directory.numbers(tags.SUBSAMPLING) not in ((1, 1), ())

    @property
    def photometric(self) -> int:
        """Of the samples as they are decoded."""
        stored = self.directory.number(
            tags.PHOTOMETRIC, tags.RGB if self.samples == 3 else tags.BLACK_IS_ZERO
        )
        is_jpeg = self.compression in JPEG_COMPRESSIONS and not self.is_planar
        return tags.RGB if stored == tags.YCBCR and (is_jpeg or self.is_subsampled) else stored

    @property
    def is_expanded(self) -> bool:
        return self.photometric == tags.PALETTE and not self.has_lookup_table

    @property
    def kind(self) -> tuple[int, ...]:
        """Equal for pages whose planes have the same type and channels."""
        return self.samples, self.bits, self.directory.number(tags.SAMPLE_FORMAT, 1), self.is_expanded

    @property
    def segments(self) -> list[tuple[int, int]]:
        """The offset and length of each strip or tile."""
        numbers = self.directory.numbers
        offsets = numbers(tags.TILE_OFFSETS) or numbers(tags.STRIP_OFFSETS)
        return list(zip(offsets, numbers(tags.TILE_BYTES) or numbers(tags.STRIP_BYTES), strict=False))

    @property
    def is_tiled(self) -> bool:
        return bool(self.directory.number(tags.TILE_HEIGHT) and self.directory.number(tags.TILE_WIDTH))

    @property
    def segment_shape(self) -> tuple[int, int]:
        """The rows and columns of a strip or a tile."""
        number, (width, height) = self.directory.number, self.size
        if self.is_tiled:
            return number(tags.TILE_HEIGHT), number(tags.TILE_WIDTH)
        return min(number(tags.ROWS_PER_STRIP) or height, height), width

    @property
    def alpha(self) -> tuple[int, int] | None:
        """Which sample is alpha, and of which kind."""
        extras = self.directory.numbers(tags.EXTRA_SAMPLES)
        if not extras and (self.photometric, self.samples) == (tags.RGB, 4):
            return 3, tags.PLAIN_ALPHA  # as OpenCV leaves it
        for index, kind in enumerate(extras, self.samples - len(extras)):
            if index > 0 and kind in (tags.ASSOCIATED_ALPHA, tags.PLAIN_ALPHA):
                return index, kind
        return None

    def flattened(self) -> list["Page"]:
        return [self, *(page for child in self.children for page in child.flattened())]


def to_plane(page: Page, samples: np.ndarray) -> Plane:
    """From (H, W, S) samples as tifffile decodes them."""
    samples = samples.view(np.uint8) if samples.dtype == bool else samples
    no_data = _no_data(page, samples.dtype)
    alpha = None
    if page.alpha:
        index = page.alpha[0]
        alpha = samples[..., index]
        samples = samples[..., :index] if index == page.samples - 1 else np.delete(samples, index, axis=2)
    if page.is_expanded:
        return _expanded(page, samples[..., 0], alpha, no_data)
    channels = samples.shape[2]
    model = _MODELS.get(page.photometric, "grey" if channels == 1 else "bands")
    pixels = samples[..., 0] if channels == 1 else samples
    valid = None if no_data is None else pixels != no_data
    is_narrow = samples.dtype.kind == "u" and page.bits < 8 * samples.itemsize
    plane = Plane(pixels, valid, alpha, model, 2**page.bits - 1 if is_narrow else None)
    if channels == 1 and _BAYER_CARD.search(page.directory.raw(tags.DESCRIPTION) or b""):
        plane = replace(plane, content="mosaic")
    if channels < MODEL_CHANNELS[model]:
        plane = replace(plane, model="grey" if channels == 1 else "bands")
    plane = replace(plane, pixels=_flipped(page, pixels, plane.white))
    if no_data is not None and page.photometric != tags.CIE_LAB:
        plane = replace(plane, no_data=_flipped(page, np.array(no_data), plane.white).item())
    if page.bits in (1, 2, 4):
        spread = np.uint8(255 // plane.white)
        alpha = None if alpha is None else alpha * spread
        plane = replace(plane, pixels=plane.pixels * spread, alpha=alpha, top=None, no_data=None)
    if plane.alpha is None:
        return plane
    hidden = plane.alpha <= 0
    if page.alpha and page.alpha[1] == tags.ASSOCIATED_ALPHA and not _outshines(plane.pixels, plane.alpha):
        pixels = straightened(plane.pixels, plane.alpha, plane.white)
        plane = replace(plane, pixels=pixels, was_premultiplied=True)
    return hidden_where(plane, hidden)


def to_samples(page: Page, plane: Plane) -> np.ndarray:
    """The inverse of `to_plane`, but for a palette: (H, W, S) samples with the values to store."""
    if page.is_expanded:
        return np.atleast_3d(plane.samples())
    pixels, alpha, white = plane.pixels, plane.alpha, plane.white
    index = page.alpha[0] if page.alpha else 0
    if alpha is not None and plane.was_premultiplied:
        pixels = premultiplied(pixels, alpha, white)
    if page.bits in (1, 2, 4):
        white = 2**page.bits - 1
        pixels, alpha = rescaled(pixels, 255, white), None if alpha is None else rescaled(alpha, 255, white)
    samples = np.atleast_3d(_flipped(page, pixels, white))
    return samples if alpha is None else np.dstack([samples[..., :index], alpha, samples[..., index:]])


def _outshines(pixels: np.ndarray, alpha: np.ndarray) -> bool:
    """Whether colours exceed their alpha, so that dividing by it would clip them."""
    return pixels.dtype.kind != "f" and bool((np.atleast_3d(pixels) > alpha[..., None]).any())


def _flipped(page: Page, pixels: np.ndarray, white: int) -> np.ndarray:
    """Zero made black, or Lab's signed a and b made to run without a jump. Its own inverse."""
    if pixels.dtype.kind != "u":
        return pixels
    if page.photometric == tags.WHITE_IS_ZERO:
        return pixels ^ pixels.dtype.type(white)
    if page.photometric == tags.CIE_LAB and pixels.shape[2:] == (3,):
        return pixels ^ np.array([0, white // 2 + 1, white // 2 + 1], pixels.dtype)
    return pixels


def _no_data(page: Page, dtype: np.dtype) -> np.generic | None:
    """The declared value, if the samples can equal it."""
    text = (page.directory.raw(tags.NO_DATA) or b"").strip(b"\0 ").replace(b",", b".")
    try:
        return as_sample(int(text) if text.lstrip(b"-").isdigit() else float(text), dtype)
    except ValueError:
        return None


def _expanded(page: Page, indexes: np.ndarray, alpha: np.ndarray | None, no_data: np.generic | None) -> Plane:
    colors = np.array(page.directory.numbers(tags.COLOR_MAP), np.uint16).reshape(3, -1).T
    # The table has 16 bits, but most writers fill it from 8: as they are, times 256 or times 257.
    if colors.max() < 256:
        colors = colors.astype(np.uint8)
    elif not (colors % 256).any():
        colors = (colors >> 8).astype(np.uint8)
    elif page.bits <= 8 or not (colors % 257).any():
        colors = np.rint(colors / 257).astype(np.uint8)
    plane = Plane(colors[indexes], model="rgb", content="labels" if page.is_class_map else None)
    if alpha is not None:
        alpha = rescaled(alpha, 2**page.bits - 1, plane.white)
    elif no_data is not None:
        alpha = (indexes != no_data) * colors.dtype.type(plane.white)
    return plane if alpha is None else hidden_where(replace(plane, alpha=alpha), alpha == 0)
