"""Colour spaces, and the choice of channels within one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from denoise_cli.arguments import ArgumentError, ColorSpace, check_choice
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import parallel_map

Channels = str | int | Sequence[str | int]
"""Names or indexes: `"y"`, `"cb,cr"`, `2`, `[0, "b"]`."""

# A task mixes this many pixels, few enough for their channels to stay in the cache.
_PIXELS_A_TASK = 1 << 16
_NAMES: dict[ColorSpace, tuple[str, ...]] = {
    "rgb": ("r", "g", "b"),
    "ycbcr": ("y", "cb", "cr"),
    "opponent": ("y", "u", "v"),
}
# Full-range BT.601, as JPEG has it.
YCBCR = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])


def cosine_basis(size: int) -> np.ndarray:
    """The orthonormal DCT-II matrix, one frequency a row. For three channels it is the opponent space."""
    basis = np.cos(np.pi / size * np.outer(np.arange(size), np.arange(size) + 0.5))
    return basis / np.linalg.norm(basis, axis=1, keepdims=True)


def srgb_to_light(encoded: np.ndarray) -> np.ndarray:
    """Decode sRGB values to linear light. Both range from 0 to 1."""
    return np.where(encoded <= 0.04045, encoded / 12.92, ((encoded + 0.055) / 1.055) ** 2.4)


def light_to_srgb(light: np.ndarray) -> np.ndarray:
    return np.where(light <= 0.0031308, light * 12.92, 1.055 * light ** (1 / 2.4) - 0.055)


def mix(matrix: np.ndarray, planes: np.ndarray) -> np.ndarray:
    """Multiply (C, H, W) planes by a (K, C) matrix, and return new (K, H, W) float32 planes."""
    weights, flat = matrix.astype(np.float32), planes.reshape(len(planes), -1)
    out = np.empty((len(weights), flat.shape[1]), np.result_type(weights, flat))
    parts = [np.s_[:, start:stop] for start, stop in spans(flat.shape[1], _PIXELS_A_TASK)]
    parallel_map(lambda part: np.matmul(weights, flat[part], out=out[part]), parts)
    return out.reshape(len(matrix), *planes.shape[1:])


@dataclass(frozen=True)
class Selection:
    """The channels that a method may change: rows of a colour transform, and their inverse."""

    space: ColorSpace
    names: list[str]
    forward: np.ndarray
    backward: np.ndarray

    @property
    def is_everything(self) -> bool:
        return self.forward.shape[0] == self.forward.shape[1]

    @property
    def is_identity(self) -> bool:
        return self.is_everything and np.array_equal(self.forward, np.eye(len(self.forward)))

    def take(self, planes: np.ndarray) -> np.ndarray:
        """Return the chosen channels of (C, H, W) planes."""
        return planes if self.is_identity else mix(self.forward, planes)

    def put(self, planes: np.ndarray, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Return `planes` with their chosen channels changed from `before` to `after`."""
        return after if self.is_identity else planes + mix(self.backward, after - before)

    def restrict(self, before: np.ndarray, after: np.ndarray) -> np.ndarray:
        """Return `before` with the change to `after` applied in the chosen channels only."""
        return after if self.is_everything else before + mix(self.backward @ self.forward, after - before)


def select(count: int, space: ColorSpace | None, channels: Channels | None, default: ColorSpace) -> Selection:
    """Resolve `color_space` and `channels` for an image of `count` channels.

    With no space given, the channels' names choose it; indexes alone mean the image's own channels.
    """
    if space is not None:
        check_choice("color_space", space, ColorSpace)
    wanted = _split(channels)
    if space is None:
        named = {name for name in wanted if not name.isdecimal()}
        fitting = (candidate for candidate in _NAMES if named <= set(_NAMES[candidate]))
        space = next(fitting, "rgb") if wanted else default
    if space == "ycbcr" and count not in (1, 3):
        raise ArgumentError(f"color_space ycbcr needs a grey or three-channel image, not {count} channels")
    matrix = cosine_basis(count) if space == "opponent" else np.eye(count)
    if space == "ycbcr" and count == 3:
        matrix = YCBCR
    names = list(_NAMES[space]) if count == 3 else ["y"] if count == 1 else [str(c) for c in range(count)]
    rows = sorted({_index(name, names, space) for name in wanted}) or list(range(count))
    return Selection(space, [names[row] for row in rows], matrix[rows], np.linalg.inv(matrix)[:, rows])


def _split(channels: Channels | None) -> list[str]:
    if channels is None:
        return []
    parts = channels.split(",") if isinstance(channels, str) else np.atleast_1d(np.asarray(channels, object))
    return [str(part).strip().lower() for part in parts] or [""]


def _index(name: str, names: list[str], space: str) -> int:
    if name in names:
        return names.index(name)
    if name.isdecimal() and int(name) < len(names):
        return int(name)
    indexes = f"0 to {len(names) - 1}" if len(names) > 1 else "0"
    offer = indexes if names[0].isdecimal() else f"{', '.join(names)} or {indexes}"
    raise ArgumentError(f"channels: this image has no channel {name!r} in {space}; it has {offer}")
