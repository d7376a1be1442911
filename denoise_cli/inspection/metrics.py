"""PSNR, SSIM and MAE of an (H, W) or (H, W, C) image against its reference.

`data_range` is the distance from black to white; by default, that of `default_range(reference)`. Samples
that are not finite in either image are left out.
"""

import math
from dataclasses import dataclass

import numpy as np

from denoise_cli.arguments import ArgumentError, check_number
from denoise_cli.pixels.canvas import full_range
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import parallel_map

_WINDOW = 7
_STRIP_SAMPLES = 1 << 18


@dataclass(frozen=True)
class Scores:
    """Sums that can be added over strips and planes, and the metrics that follow from them."""

    samples: int = 0
    absolute_error: float = 0.0
    relative_squared_error: float = 0.0
    windows: int = 0
    similarity: float = 0.0

    def __add__(self, other: "Scores") -> "Scores":
        return Scores(*(mine + vars(other)[name] for name, mine in vars(self).items()))

    @property
    def psnr(self) -> float:
        """The PSNR in dB, which is infinite for identical images."""
        error = _mean(self.relative_squared_error, self.samples)
        return -10 * math.log10(error) if error else math.inf

    @property
    def ssim(self) -> float:
        return _mean(self.similarity, self.windows)

    @property
    def mae(self) -> float:
        return _mean(self.absolute_error, self.samples)


def psnr(reference: np.ndarray, image: np.ndarray, data_range: float | None = None) -> float:
    """The peak signal-to-noise ratio in dB; infinite for identical images."""
    return score(reference, image, data_range, with_ssim=False).psnr


def ssim(reference: np.ndarray, image: np.ndarray, data_range: float | None = None) -> float:
    """The structural similarity of Wang et al. (2004), with scikit-image's default 7x7 uniform window."""
    return score(reference, image, data_range).ssim


def mae(reference: np.ndarray, image: np.ndarray) -> float:
    """The mean absolute error, in the images' own values."""
    return score(reference, image, 1.0, with_ssim=False).mae


def default_range(reference: np.ndarray) -> float:
    """Return the default data range.

    For integers it is the type's whole range. For floats it is 1, or the span of the values if that is wider.
    """
    if reference.dtype.kind != "f":
        return full_range(reference.dtype)
    finite = np.isfinite(reference)
    low, high = reference.min(initial=np.inf, where=finite), reference.max(initial=-np.inf, where=finite)
    return max(float(high) - float(low), 1.0)


def describe_shape(image: np.ndarray) -> str:
    height, width, channels = np.atleast_3d(image).shape
    return f"{width}x{height} with {channels} channel{'s' if channels > 1 else ''}"


def score(
    reference: np.ndarray,
    image: np.ndarray,
    data_range: float | None = None,
    valid: np.ndarray | None = None,
    *,
    lost: np.ndarray | None = None,
    with_ssim: bool = True,
) -> Scores:
    """Compute all the metrics over the samples where `valid`, of shape (H, W) or (H, W, C), is true.

    A sample where `lost`, of shape (H, W, C), is true counts as wrong by the whole range and as having no
    similarity.
    """
    reference, image = np.atleast_3d(reference), np.atleast_3d(image)
    if reference.shape != image.shape:
        raise ArgumentError(
            f"it is {describe_shape(image)}, but the reference is {describe_shape(reference)}"
        )
    check_number("data_range", data_range, positive=True)
    peak = data_range or default_range(reference)
    height, width, channels = reference.shape
    window = (min(_WINDOW, height, width) - 1) | 1

    def score_strip(rows: tuple[int, int]) -> Scores:
        # A strip owns the windows whose top row is in it.
        place, own = slice(rows[0], rows[1] + window - 1), slice(rows[1] - rows[0])
        first, second = reference[place].astype(float), image[place].astype(float)
        known = np.isfinite(first) & np.isfinite(second)
        if valid is not None:
            known &= np.atleast_3d(valid)[place]
        gone = np.zeros_like(known) if lost is None else lost[place]
        known &= ~gone
        first[~known] = second[~known] = 0
        error = np.where(gone[own], peak, np.abs(first[own] - second[own]))
        count = int((known | gone)[own].sum())
        sums = Scores(count, float(error.sum()), float(np.square(error / peak).sum()))
        if with_ssim and len(first) >= window:
            sums += _similarity(first / peak, second / peak, known, gone, window)
        return sums

    strips = spans(height, max(4 * window, _STRIP_SAMPLES // (width * channels)))
    return sum(parallel_map(score_strip, strips), Scores())


def _similarity(
    first: np.ndarray, second: np.ndarray, known: np.ndarray, lost: np.ndarray, window: int
) -> Scores:
    """Sum SSIM over the windows that lie inside the strip and hold data, using only their known samples."""

    def window_sums(values: np.ndarray) -> np.ndarray:
        height, width = (side - window + 1 for side in values.shape[:2])
        rows = np.add.reduce([values[shift : shift + height] for shift in range(window)])
        return np.add.reduce([rows[:, shift : shift + width] for shift in range(window)])

    counts = window_sums(known.astype(float))
    size, freedom = np.maximum(counts, 1), np.maximum(counts - 1, 1)
    mean_1, mean_2 = window_sums(first) / size, window_sums(second) / size
    product, squares = mean_1 * mean_2, mean_1**2 + mean_2**2
    covariance = (window_sums(first * second) - size * product) / freedom
    variances = (window_sums(first**2 + second**2) - size * squares) / freedom
    c1, c2 = 0.01**2, 0.03**2
    similarity = (2 * product + c1) * (2 * covariance + c2) / ((squares + c1) * (variances + c2))
    expected = counts + window_sums(lost.astype(float)) if lost.any() else counts
    similarity *= counts / np.maximum(expected, 1)
    return Scores(windows=int(np.count_nonzero(expected)), similarity=float(similarity.sum()))


def _mean(total: float, count: int) -> float:
    return total / count if count else math.nan
