"""From samples of any type to a screen's black and white."""

import math
from collections.abc import Callable

import numpy as np

from denoise_cli.pixels.canvas import full_range


class Tone:
    """Shows images as a viewer would, or stretched where it would show black or white. One for a figure."""

    def __init__(
        self,
        example: np.ndarray,
        to_screen: Callable[[np.ndarray], np.ndarray],
        valid: np.ndarray | None = None,
    ) -> None:
        self._to_screen = to_screen
        self.black, self.span, self.is_stretched = 0.0, full_range(example.dtype), False
        step = max(1, math.isqrt(example.size // 100_000))
        values = to_screen(example[::step, ::step]).astype(float)
        if valid is not None:
            values = values[np.atleast_3d(valid[::step, ::step]).all(axis=2)]
        if example.dtype not in (np.uint8, bool) and (values := values[np.isfinite(values)]).size:
            low, high = np.percentile(values, (0.2, 99.8)).tolist()
            if high > low and not (low >= 0 and 0.5 < high / self.span <= 1):
                self.black, self.span, self.is_stretched = low, high - low, True

    def levels(self, image: np.ndarray) -> np.ndarray:
        """(H, W, 3) colours or (H, W, 1) greys, in the image's units."""
        pixels = np.atleast_3d(self._to_screen(image))
        return pixels.astype(float) if pixels.shape[2] == 3 else pixels.mean(2, float, keepdims=True)

    def __call__(self, image: np.ndarray) -> np.ndarray:
        shown = np.nan_to_num((self.levels(image) - self.black) / self.span).clip(0, 1)
        return np.broadcast_to(shown, (*shown.shape[:2], 3)).astype(np.float32)
