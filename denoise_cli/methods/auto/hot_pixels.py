"""Repairs hot and dead pixels in a Bayer mosaic: outlying sites whose adjacent sites are normal.

A lens spreads even a star over the adjacent sites, which have other colours. A defect affects only one site.
"""

from functools import reduce

import numpy as np

from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.noise.estimation.sensor import sensor_noise
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.mosaic import interleaved
from denoise_cli.pixels.tiles import Window, spans
from denoise_cli.runtime.pool import parallel_map

# A defect lies this many sigmas beyond all eight neighbours of its colour. Gaussian noise does so at one site
# in ten million.
_LEAST_EXCESS = 4.5
# Texture has long tails, so the same rate needs a higher threshold: ln(10^7) / sqrt(2) sigmas for a Laplace
# distribution.
_LEAST_IN_TEXTURE = 11.4
# If the four adjacent sites show this share of the excess, it is real light. docs/internals/detection.md
# states this limit.
_MOST_SPREAD = 1 / 16
# This many rows of the planes are searched at a time. It was chosen for speed.
_STRIP = 64
# The offsets below are in sites, down and across. None exceeds the 4 sites by which a strip is padded.
# The ring is the eight nearest sites of the same colour.
_RING = np.array([(y, x) for y in (-2, 0, 2) for x in (-2, 0, 2) if y or x])
_ADJACENT = np.array([(0, -1), (0, 1), (-1, 0), (1, 0)])
# The flanks of each adjacent site are the four nearest sites of its colour.
_FLANKS = (_ADJACENT[:, None] + 2 * _ADJACENT).reshape(-1, 2)


def _detect(canvas: Canvas, header: HeaderHints) -> Evidence:
    return Evidence(Grade.of(header.content == "mosaic"))


def _repaired(canvas: Canvas, request: Request) -> Step | None:
    if request.header.content != "mosaic" or canvas.channels != 4 or not (model := sensor_noise(canvas)):
        return None
    # Quantisation noise is added, because with weaker noise an outlier of one level is only rounding.
    step = min(np.diff(np.unique(canvas.sampled_values).astype(float)), default=0) / canvas.scale
    curve = model.brightness[0], model.sigmas[0] ** 2 * model.gains[0] + step**2 / 12
    found = parallel_map(lambda rows: _find_defects(canvas, *curve, *rows), spans(canvas.height, _STRIP))
    rows, columns, values = (np.concatenate(each) for each in zip(*found, strict=True))
    if not len(rows):
        return None
    place, pixels = (rows // 2, columns // 2, 2 * (rows % 2) + columns % 2), canvas.pixels.copy()
    values = pixels[place] + min(request.strength, 1) * (
        values * canvas.scale + canvas.offset - pixels[place]
    )
    pixels[place] = values if pixels.dtype.kind == "f" else np.rint(values)

    seen = f"{len(rows):,} hot or dead pixel{'s' * (len(rows) > 1)}"
    return Step(seen, "pixels refilled", canvas.with_image(pixels))


def _find_defects(
    canvas: Canvas, levels: np.ndarray, variances: np.ndarray, top: int, bottom: int
) -> tuple[np.ndarray, ...]:
    """Find the defects in rows `top` to `bottom` of the planes.

    Return their rows and columns in the mosaic, and the medians of their rings.
    """
    window = Window(max(top - 2, 0), min(bottom + 2, canvas.height), 0, canvas.width)
    margins = (4 - 2 * (top - window.top), 4 - 2 * (window.bottom - bottom)), (4, 4)
    sites = np.pad(interleaved(canvas.read(window)), margins, "reflect")
    places = _candidates(sites, levels, variances)

    def around(offsets: np.ndarray) -> np.ndarray:
        return np.asarray(sites[places[:, :1] + offsets[:, 0], places[:, 1:] + offsets[:, 1]])

    def texture_of(values: np.ndarray) -> np.ndarray:
        """Return the variance beyond twice that of the noise, which noise alone gives to 1 ring in 20."""
        return np.asarray(
            values.var(axis=-1, ddof=1) - 2 * np.interp(values.mean(axis=-1), levels, variances)
        )

    own, ring, flanks = sites[*places.T], np.sort(around(_RING)), around(_FLANKS).reshape(-1, 4, 4)
    nearest, usual = own.clip(ring[:, 0], ring[:, -1]), ring[:, 3:5].mean(axis=1)
    # The noise has a longer upper tail, so its variance is taken at the brighter of the two values.
    noise = np.interp(np.maximum(own, nearest), levels, variances)
    texture = np.maximum(texture_of(ring), texture_of(flanks).mean(axis=1)).clip(0)
    spread = np.mean(around(_ADJACENT) - np.median(flanks, axis=2), axis=1)
    is_fault = (own - nearest) ** 2 > _LEAST_EXCESS**2 * noise + _LEAST_IN_TEXTURE**2 * texture
    is_fault &= spread * (own - usual) < _MOST_SPREAD * (own - usual) ** 2
    rows, columns = places[:, 0] - 4 + 2 * top, places[:, 1] - 4
    if (known := canvas.known(window)) is not None:
        is_fault &= interleaved(known)[rows - 2 * window.top, columns]
    return rows[is_fault], columns[is_fault], usual[is_fault].astype(float)


def _candidates(sites: np.ndarray, levels: np.ndarray, variances: np.ndarray) -> np.ndarray:
    """Return the positions of the few sites that pass a quick first test.

    The test uses the chord of the variance curve, which is a lower bound on the variance.
    """
    own, others = sites[4:-4, 4:-4], (sites[4:-4, 2:-6], sites[4:-4, 6:-2], sites[2:-6, 4:-4])
    excess = own - own.clip(reduce(np.minimum, others), reduce(np.maximum, others))
    rise = float(np.ptp(variances) / (np.ptp(levels) + 1e-30))
    least = (own - float(levels[0])).clip(0) * rise + float(variances[0])
    return np.argwhere(excess**2 > _LEAST_EXCESS**2 * least) + 4


RULE = Rule(_detect, _repaired, "a Bayer mosaic with hot or dead pixels", role="removes spikes")
