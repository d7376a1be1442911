"""What a file holds, whatever its format."""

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
"""What the first channels mean. `bands` are not colours, and any model may be followed by more of them."""

MOST_BANDS = 64
"""An array's last axis that is longer than this is not taken for channels."""

MODEL_CHANNELS: dict[Model, int] = {"grey": 1, "rgb": 3, "cmyk": 4, "lab": 3, "ycbcr": 3, "bands": 0}


@dataclass(frozen=True)
class Plane:
    """One image, page, slice or frame. Zero is black (or no ink), and alpha is not premultiplied."""

    pixels: np.ndarray
    """(H, W) or (H, W, C), without alpha. Samples of 1, 2 or 4 bits are spread over 0 to 255."""
    valid: np.ndarray | None = None
    """False where a pixel (H, W) or a sample (H, W, C) is hidden or holds no data."""
    alpha: np.ndarray | None = None
    model: Model = "bands"
    top: int | None = None
    """The highest value that the file can store, if lower than the type's: 1023 for 10 bits."""
    no_data: float | None = None
    is_no_data_given: bool = False
    """By the user, so that the file must not declare it."""
    milliseconds: float = 0
    was_premultiplied: bool = False
    is_premultiplied: bool = False
    """Still, as light that may outshine its alpha. Only its own format can take it so."""
    content: Content | None = None
    """What the file's header says the pixels are."""
    clips_at: float = math.inf
    """The value at which a camera's sensor is saturated."""
    developed: Callable[[np.ndarray], np.ndarray] | None = None
    """Of a camera raw file: it turns these pixels, or new ones, into a picture in sRGB."""
    keep_reason: str | None = None
    """What the values are, if they are no picture that can be denoised: "a map of z scores"."""
    rescale: tuple[float, float] = (1, 0)
    """The slope and the intercept that turn the stored values into the instrument's units."""
    origin: tuple[int, int] | None = None
    """The row and the column of the first pixel, in a format whose frames may each cover another area."""
    albedo: np.ndarray | None = None
    """Of a render: the colours of its surfaces without their light, of the pixels' height and width."""
    is_rendered: bool = False
    """The header names a path tracer."""
    jpeg_tables: np.ndarray | None = None
    """(components, 8, 8): the steps to which a JPEG's coefficients were rounded, luma first."""
    is_unchanged: bool = False
    """It went through a transform and is the same, so a writer may keep a palette and its indexes."""
    native: object = None
    """What only the format's own writer understands."""
    window: tuple[float, float] | None = None
    """The values, in the instrument's units, that the file wants shown as black and as white."""
    is_inverted: bool = False
    """The file wants its low values shown as white."""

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
        """The pixels with alpha as their last channel, contiguous."""
        joined = self.pixels if self.alpha is None else np.dstack([self.pixels, self.alpha])
        return np.ascontiguousarray(joined)


def plane_of(samples: np.ndarray, *, top: int | None = None, milliseconds: float = 0) -> Plane:
    """A plane of grey or RGB samples, of which a second or a fourth channel is alpha."""
    samples = np.atleast_3d(samples)
    count = samples.shape[2]
    alpha = samples[..., -1] if count in (2, 4) else None
    valid = None if alpha is None or alpha.all() else alpha > 0
    if count < 3:
        return Plane(samples[..., 0], valid, alpha, "grey", top, milliseconds=milliseconds)
    return Plane(samples[..., :3], valid, alpha, "rgb", top, milliseconds=milliseconds)


def hidden_where(plane: Plane, hidden: np.ndarray) -> Plane:
    """With these pixels (H, W) or samples (H, W, C) marked as holding no data."""
    if not hidden.any():
        return plane
    if plane.valid is None:
        return replace(plane, valid=~hidden)
    valid = np.atleast_3d(plane.valid) & ~np.atleast_3d(hidden)
    return replace(plane, valid=valid if 3 in (plane.valid.ndim, hidden.ndim) else valid[..., 0])


def plain_plane(array: np.ndarray) -> Plane:
    """A plane of an array that says nothing about itself: every channel is data."""
    plane = Plane(array)
    return replace(plane, model="grey" if plane.channels == 1 else "rgb" if plane.channels == 3 else "bands")


@dataclass(frozen=True)
class Picture:
    """An open file. Each call of `planes` decodes them anew, one at a time."""

    format: FormatName
    plane_count: int
    planes: Callable[[], Iterator[Plane]]
    metadata: Metadata = field(default_factory=Metadata)
    warnings: list[str] = field(default_factory=list)
    plays: int | None = None
    """How often an animation runs, 0 being forever. None for a still picture or a stack."""
    previews: frozenset[int] = frozenset()
    """The planes that only repeat another: thumbnails, a pyramid's levels, an animation's poster."""
    stack_shape: Callable[[], tuple[int, ...] | None] | None = None
    """For a stack: the axes that its planes are counted along, or None if they differ in size or type."""
    runs: Callable[[], Sequence[Neighbourhood]] = list
    """For a stack: the planes that follow one another in depth or in time."""
    channels: Callable[[], StackChannels | None] = lambda: None
    geometry: Callable[[], Geometry] | None = None
    rescales_differ: bool = False
    """A stored value means something else in each plane."""
    has_layers: bool = False
    """The planes are parts of one frame, such as a render's passes."""
    parts: tuple[str, ...] = ()
    """The names of the layers or extensions that the planes come from, in a file that names them."""
    copied_parts: tuple[str, ...] = ()
    """The names of its others, which its own writer copies."""
    is_lossy: bool = False
    is_rounded: bool = False
    """Its coding is not lossy as a photo's is, and yet gives back other values than it was given."""
    losses: list[str] = field(default_factory=list)
    """Warnings about what the file holds and no new one will."""
    original: bytes | None = None
    """The file's bytes, to stand for a result in which no pixel has changed."""
    suffix: str = ""
    """Of the file's name, in lower case."""
    native: object = None
    """What only the format's own writer understands."""

    def leading_axes(self) -> tuple[int, ...]:
        """Those of one array that holds all the planes."""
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
