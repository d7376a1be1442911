"""The contents of an image file, in a form that does not depend on its format."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from denoise_cli.arguments import Content
from denoise_cli.files.axes import Geometry, Neighbourhood, StackChannels
from denoise_cli.files.codecs.table import FormatName
from denoise_cli.files.metadata.record import Metadata
from denoise_cli.pixels.no_data import is_blank

Model = Literal["grey", "rgb", "cmyk", "lab", "ycbcr", "bands"]
"""What the first channels mean. `bands` are not colours, and extra bands may follow any model's channels."""

MOST_BANDS = 64
"""If an array's last axis is longer than this, it is not treated as channels."""

MODEL_CHANNELS: dict[Model, int] = {"grey": 1, "rgb": 3, "cmyk": 4, "lab": 3, "ycbcr": 3, "bands": 0}


@dataclass(frozen=True)
class Plane:
    """One image, page, slice or frame. Zero is black (or no ink), and alpha is not premultiplied."""

    pixels: np.ndarray
    """The samples, (H, W) or (H, W, C), without alpha. Those of 1, 2 or 4 bits are scaled to 0 to 255."""
    valid: np.ndarray | None = None
    """False where a pixel (H, W) or a sample (H, W, C) is hidden or holds no data."""
    alpha: np.ndarray | None = None
    model: Model = "bands"
    top: int | None = None
    """The highest value that the file can store, if lower than the type's: 1023 for 10 bits."""
    no_data: float | None = None
    is_no_data_given: bool = False
    """Whether `no_data` came from the user, in which case the output must not declare it."""
    milliseconds: float = 0
    was_premultiplied: bool = False
    is_premultiplied: bool = False
    """Whether the pixels are still premultiplied, as light may exceed its alpha.

    Only the source's own format can be written this way.
    """
    content: Content | None = None
    """The kind of content that the file's header declares."""
    clips_at: float = math.inf
    """The value at which a camera's sensor is saturated."""
    developed: Callable[[np.ndarray], np.ndarray] | None = None
    """For a camera raw file, a function that develops these pixels, or new ones, into an sRGB image."""
    keep_reason: str | None = None
    """What the values are, such as "a map of z scores", if they are not an image and must not be denoised."""
    rescale: tuple[float, float] = (1, 0)
    """The slope and the intercept that turn the stored values into the instrument's units."""
    origin: tuple[int, int] | None = None
    """The row and column of the first pixel, in formats whose frames may cover different areas."""
    albedo: np.ndarray | None = None
    """For a render, the unlit colours of its surfaces, with the same height and width as `pixels`."""
    is_rendered: bool = False
    """Whether the header says that a path tracer made the image."""
    jpeg_tables: np.ndarray | None = None
    """A JPEG's quantisation tables, of shape (components, 8, 8), with luma first."""
    is_unchanged: bool = False
    """Whether a transform left the pixels unchanged, so that a writer may keep a palette and its indexes."""
    native: object = None
    """Private data that the format's reader passes to its own writer."""
    window: tuple[float, float] | None = None
    """The values, in the instrument's units, that the file says to display as black and as white."""
    is_inverted: bool = False
    """Whether the file says to display low values as white."""

    @property
    def channels(self) -> int:
        return 1 if self.pixels.ndim == 2 else self.pixels.shape[2]

    @property
    def is_blank(self) -> bool:
        return is_blank(self.pixels, self.valid)

    @property
    def white(self) -> int:
        """The value of full brightness and of full opacity."""
        return self.top or (int(np.iinfo(self.pixels.dtype).max) if self.pixels.dtype.kind in "iu" else 1)

    @property
    def size(self) -> tuple[int, int]:
        """Width and height."""
        return self.pixels.shape[1], self.pixels.shape[0]

    def samples(self) -> np.ndarray:
        """Return a contiguous array of the pixels, with any alpha as the last channel."""
        joined = self.pixels if self.alpha is None else np.dstack([self.pixels, self.alpha])
        return np.ascontiguousarray(joined)


def plane_of(samples: np.ndarray, *, top: int | None = None, milliseconds: float = 0) -> Plane:
    """Make a plane from grey or RGB samples. The last of two or four channels is alpha."""
    samples = np.atleast_3d(samples)
    count = samples.shape[2]
    alpha = samples[..., -1] if count in (2, 4) else None
    valid = None if alpha is None or alpha.all() else alpha > 0
    if count < 3:
        return Plane(samples[..., 0], valid, alpha, "grey", top, milliseconds=milliseconds)
    return Plane(samples[..., :3], valid, alpha, "rgb", top, milliseconds=milliseconds)


def hidden_where(plane: Plane, hidden: np.ndarray) -> Plane:
    """Return the plane with the `hidden` pixels (H, W) or samples (H, W, C) marked as holding no data."""
    if not hidden.any():
        return plane
    if plane.valid is None:
        return replace(plane, valid=~hidden)
    valid = np.atleast_3d(plane.valid) & ~np.atleast_3d(hidden)
    return replace(plane, valid=valid if 3 in (plane.valid.ndim, hidden.ndim) else valid[..., 0])


def plain_plane(array: np.ndarray) -> Plane:
    """Make a plane from an array that has no metadata. Every channel is data, and none is alpha."""
    plane = Plane(array)
    return replace(plane, model="grey" if plane.channels == 1 else "rgb" if plane.channels == 3 else "bands")


@dataclass(frozen=True)
class Picture:
    """An open image file. Each call of `planes` decodes the planes again, one at a time."""

    format: FormatName
    plane_count: int
    planes: Callable[[], Iterator[Plane]]
    metadata: Metadata = field(default_factory=Metadata)
    warnings: list[str] = field(default_factory=list)
    plays: int | None = None
    """How many times an animation plays, where 0 means forever. None for a still picture or a stack."""
    previews: frozenset[int] = frozenset()
    """The indexes of the planes that duplicate another: thumbnails, pyramid levels, an animation's poster."""
    stack_shape: Callable[[], tuple[int, ...] | None] | None = None
    """For a stack, returns the lengths of its leading axes, or None if its planes differ in size or type."""
    runs: Callable[[], Sequence[Neighbourhood]] = list
    """For a stack, returns the sequences of planes that are adjacent in depth or in time."""
    channels: Callable[[], StackChannels | None] = lambda: None
    geometry: Callable[[], Geometry] | None = None
    rescales_differ: bool = False
    """Whether the planes differ in their slope or intercept."""
    has_layers: bool = False
    """Whether the planes are layers of one frame, such as the passes of a render."""
    parts: tuple[str, ...] = ()
    """The names of the layers or extensions that the planes come from, in a file that names them."""
    copied_parts: tuple[str, ...] = ()
    """The names of the remaining layers or extensions, which the format's own writer copies."""
    is_lossy: bool = False
    is_rounded: bool = False
    """Whether the encoding rounds the values, although it is not lossy in the way that a photo's is."""
    losses: list[str] = field(default_factory=list)
    """Warnings about the parts of the file that no output can keep."""
    original: bytes | None = None
    """The file's bytes, which are written as the result if no pixel has changed."""
    suffix: str = ""
    """The suffix of the file's name, in lower case."""
    native: object = None
    """Private data that the format's reader passes to its own writer."""

    def leading_axes(self) -> tuple[int, ...]:
        """Return the lengths of the leading axes of an array that would hold all the planes."""
        if self.plane_count == 1:
            return ()
        return (self.stack_shape and self.stack_shape()) or (self.plane_count,)

    def without_previews(self) -> "Picture":
        if not self.previews:
            return self
        return replace(
            self,
            plane_count=self.plane_count - len(self.previews),
            planes=lambda: (plane for index, plane in enumerate(self.planes()) if index not in self.previews),
            previews=frozenset(),
        )
