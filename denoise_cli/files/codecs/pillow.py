"""Converting Pillow images to arrays, for the formats that Pillow decodes."""

import warnings
from collections.abc import Iterator

import numpy as np
from PIL import Image

from denoise_cli.files.picture import Plane, plane_of
from denoise_cli.pixels.strips import strips

# These global settings are made once, because threads cannot change them safely. `--max-pixels` replaces
# Pillow's size limit, and its warnings about unusual metadata are not worth showing.
Image.MAX_IMAGE_PIXELS = None
warnings.filterwarnings("ignore", category=UserWarning, module=r"PIL\.")


def samples_of(image: Image.Image, mode: str) -> np.ndarray:
    """Return the current frame in an 8-bit `mode`. Working in strips avoids three full-size copies."""
    samples = np.empty((image.height, image.width, len(mode)), np.uint8)
    for rows in strips(samples):
        strip = image.crop((0, rows.start, image.width, min(rows.stop, image.height)))
        if mode == "LA":  # Pillow honours every kind of transparency only when it goes through RGBA.
            strip = strip.convert("RGBA")
        samples[rows] = np.atleast_3d(np.asarray(strip.convert(mode)))
    return samples


def frames_of(image: Image.Image, mode: str, count: int) -> Iterator[Plane]:
    for index in range(count):
        image.seek(index)
        samples = samples_of(image, mode)
        yield plane_of(samples, milliseconds=image.info.get("duration", 0))
