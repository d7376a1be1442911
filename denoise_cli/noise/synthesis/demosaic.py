"""From noise on a Bayer mosaic to noise in three colours."""

from dataclasses import dataclass

import numpy as np

_RGGB = np.array([[0, 1], [1, 2]])


def bayer_colours(height: int, width: int) -> np.ndarray:
    """Return the index of the colour that each site records."""
    return _RGGB[np.ix_(np.arange(height) % 2, np.arange(width) % 2)]


@dataclass(frozen=True)
class Demosaicker:
    """By default green is bilinear, and so are red's and blue's differences from it."""

    shared_detail: float = 1.0  # how much of green is taken out before red and blue are interpolated
    # This much of a site's own Laplacian is added to its missing colours (Malvar, He and Cutler).
    gradient_gain: float = 0.0
    follows_edges: bool = False

    def __call__(self, noise: np.ndarray, mosaic: np.ndarray) -> np.ndarray:
        """Demosaic (H, W) noise to (H, W, 3). `mosaic` is the clean picture under the noise."""
        colours = bayer_colours(*noise.shape)

        def spread(values: np.ndarray, colour: int) -> np.ndarray:
            sampled = colours == colour
            return np.where(sampled, values, _blur(values * sampled) / _blur(sampled.astype(np.float32)))

        green = spread(noise, 1)
        if self.follows_edges:
            green = np.where(colours == 1, noise, _along_edges(noise, mosaic + noise, self.shared_detail))
        shared = self.shared_detail * green
        result = np.dstack([shared + spread(noise - shared, 0), green, shared + spread(noise - shared, 2)])
        if self.gradient_gain:
            wide = np.pad(noise, 2, mode="reflect")
            around = (wide[:-4, 2:-2] + wide[4:, 2:-2] + wide[2:-2, :-4] + wide[2:-2, 4:]) / 4
            result += self.gradient_gain * (noise - around)[..., None] * (colours[..., None] != np.arange(3))
        return result


def _along_edges(values: np.ndarray, guide: np.ndarray, shared_detail: float) -> np.ndarray:
    """Interpolate green along the row or the column, whichever is smoother in `guide` (Hamilton-Adams)."""

    def along_rows(plane: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        wide = np.pad(plane, ((0, 0), (2, 2)), mode="reflect")
        left, right, bend = wide[:, 1:-3], wide[:, 3:-1], 2 * plane - wide[:, :-4] - wide[:, 4:]
        return (left + right) / 2 + shared_detail * bend / 4, np.abs(left - right) + np.abs(bend)

    row_is_calmer = along_rows(guide)[1] < along_rows(guide.T)[1].T
    return np.where(row_is_calmer, along_rows(values)[0], along_rows(values.T)[0].T)


def _blur(plane: np.ndarray) -> np.ndarray:
    padded = np.pad(plane, 1)
    rows = padded[:-2] + 2 * padded[1:-1] + padded[2:]
    return rows[:, :-2] + 2 * rows[:, 1:-1] + rows[:, 2:]
