"""Running the blend on planes of any size. The half-size layers work in strips, which stay in the cache."""

from functools import cache

import numpy as np

from denoise_cli.methods.lowrank.blend import architecture, bands
from denoise_cli.methods.lowrank.blend.architecture import COARSEST, SPACINGS
from denoise_cli.methods.lowrank.strengths import Strengths
from denoise_cli.networks.layers import KernelLayers
from denoise_cli.noise.model import LEVEL_CELL, NoiseModel
from denoise_cli.pixels.tiles import spans
from denoise_cli.runtime.pool import parallel_map
from denoise_cli.runtime.simd import padded

# The network mistakes underestimated coarse noise for texture, and puts it back. If the user says that there
# is noise all over, only this fraction is put back. It was set by hand.
_ASSUMED_NOISE_SHARE = 0.5
_STRIP_ROWS = 96  # This height was chosen for speed.
# These are the extra rows on each side of a strip, rounded up to whole cells. Enlarging the gains needs
# `_GAIN_MARGIN`. The blurs read `_BLUR_MARGIN`. The first layer's inputs are computed from `_INPUT_MARGIN`.
_GAIN_MARGIN, _BLUR_MARGIN, _INPUT_MARGIN = 4, padded(sum(SPACINGS), 4), padded(2 + sum(SPACINGS), 4)


@cache
def shipped_layers() -> KernelLayers:
    return KernelLayers.shipped_in(__package__)


def blend(
    result: np.ndarray,
    noisy: np.ndarray,
    levels: np.ndarray,
    preset: str,
    model: NoiseModel,
    strengths: Strengths,
) -> np.ndarray:
    """Return the engine's (C, H, W) `result` as corrected by the network.

    The planes are the model's components, and `levels` holds their noise levels per cell. Three components
    are blended together, as luma and chroma. With any other number, each is treated as a grey image.
    """
    count, signs, out = len(result), architecture.signs_of(model), np.empty(result.shape, np.float32)
    # The network was not trained on sigmas that are far too high, so a strength above 1 reduces its gains
    # instead of raising its sigma.
    factors = strengths.by_component(count)
    shares = 1 / np.maximum(factors, 1)
    sigmas = levels * (shares * model.component_sigmas).astype(np.float32)[:, None, None]
    if model.is_coding_error:  # The network would put the blocks back, since they do not look like noise.
        shares *= 0
    elif model.is_certain and model.is_correlated:
        shares *= _ASSUMED_NOISE_SHARE
    # The network judges luma's noise partly from chroma's. If only one of their sigmas were lowered, the
    # other's result would change too, so they are then blended separately.
    is_colour = count == 3 and min(factors[0], 1) == min(factors[1], 1)
    for group in [slice(0, 3)] if is_colour else [slice(at, at + 1) for at in range(count)]:
        conditions = architecture.conditions_of(model, range(count)[group], preset)
        # Components after the first are differences, whose dark detail the network would mistake for cold
        # pixels.
        may_smooth = group.start == 0
        _Blend(result[group], noisy[group], sigmas[group], signs[group], shares[group], may_smooth).run(
            conditions, out[group]
        )
    return out


class _Blend:
    """Blends one grey or colour image, whose last row and column are repeated to fill the coarsest cells."""

    def __init__(
        self,
        result: np.ndarray,
        noisy: np.ndarray,
        sigmas: np.ndarray,
        signs: np.ndarray,
        shares: np.ndarray,
        may_smooth: bool,
    ) -> None:
        self._signs, self._shares, self._may_smooth = signs, shares, may_smooth
        self._result, self._noisy, self._sigmas, self._layers = result, noisy, sigmas, shipped_layers()
        self._height, self._width = (padded(side, COARSEST) for side in result.shape[1:])

    def run(self, conditions: np.ndarray, out: np.ndarray) -> None:
        strips = [(4 * first, 4 * stop) for first, stop in spans(self._height // 4, _STRIP_ROWS // 4)]
        offsets = architecture.offsets_of(self._layers, conditions[None, None])
        detail = np.empty((self._height // 2, self._width // 2, architecture.DETAILS), np.float32)
        summary = np.empty((self._height // 4, self._width // 4, offsets.shape[2]), np.float32)

        def summarise(top: int, bottom: int) -> None:
            detail[top // 2 : bottom // 2] = own = self._detail(top, bottom)
            summary[top // 4 : bottom // 4] = architecture.summary_of(self._layers, own, offsets)

        parallel_map(lambda rows: summarise(*rows), strips)
        context = architecture.context_of(self._layers, summary, bool(conditions[architecture.IS_FAST]))
        parallel_map(lambda rows: self._apply_gains(*rows, detail, context, out), strips)

    def _detail(self, top: int, bottom: int) -> np.ndarray:
        first, stop = self._with_margin(top, bottom, _INPUT_MARGIN)
        inputs = np.empty((len(self._result), stop - first, self._width, 2), np.float32)
        for component, own in enumerate(inputs):
            noisy, result, _, inverses = self._strip(component, first, stop)
            smooth = bands.blurs_of(result, len(SPACINGS))[-1]
            bands.fill_inputs(noisy, result, smooth, self._signs[component] * inverses, own)
        start, end = self._with_margin(top, bottom, 2)
        detail: np.ndarray = architecture.detail_of(
            self._layers, list(inputs[:, start - first : end - first])
        )
        return detail[(top - start) // 2 : (bottom - start) // 2]

    def _apply_gains(
        self, top: int, bottom: int, detail: np.ndarray, context: np.ndarray, out: np.ndarray
    ) -> None:
        start, end = self._with_margin(top, bottom, _GAIN_MARGIN)
        features = detail[start // 2 : end // 2], context[start // 4 : end // 4]
        gains = bands.squashed(architecture.gains_of(self._layers, *features))
        if not self._may_smooth:
            gains[:, len(SPACINGS) :] = np.minimum(gains[:, len(SPACINGS) :], 0)
        first, stop = self._with_margin(top, bottom, _BLUR_MARGIN)
        lines = np.zeros((5, self._width + 2), np.float32)
        for component, plane in enumerate(out[:, top:bottom]):
            noisy, result, sigmas, inverses = self._strip(component, first, stop)
            bands.over_sigma(noisy, result, inverses, removed := np.empty_like(result))
            r, e = bands.blurs_of(result, len(SPACINGS)), bands.blurs_of(removed, len(SPACINGS) - 1)
            own = _restrained(gains[min(component, 1)], self._shares[component])
            bands.add_bands(result, r, removed, e, sigmas, top - first, own, top - start, lines, plane)

    def _with_margin(self, top: int, bottom: int, margin: int) -> tuple[int, int]:
        return max(top - margin, 0), min(bottom + margin, self._height)

    def _strip(self, component: int, first: int, stop: int) -> tuple[np.ndarray, ...]:
        """Return rows of the noisy plane and the result, then sigma and its reciprocal per row of cells."""
        noisy, result = (
            _padded_rows(it[component], first, stop, self._width) for it in (self._noisy, self._result)
        )
        cells = _padded_rows(
            self._sigmas[component], *(it // LEVEL_CELL for it in (first, stop, self._width))
        )
        return noisy, result, *bands.widened_with_inverses(cells)


def _restrained(gains: np.ndarray, share: np.float32) -> np.ndarray:
    """Return `squashed` gains that put back and sharpen only `share` times as much."""
    if share == 1:
        return gains
    g, h = np.split(gains, 2)
    return np.concatenate([share * (g + 1) - 1, np.maximum(h, share * h)])


def _padded_rows(plane: np.ndarray, first: int, stop: int, width: int) -> np.ndarray:
    """Return a range of rows as a contiguous array, repeating the last row and column as far as needed."""
    held = plane[first:stop] if stop <= len(plane) else plane.take(range(first, stop), axis=0, mode="clip")
    missing = width - plane.shape[1]
    return np.pad(held, ((0, 0), (0, missing)), "edge") if missing else np.ascontiguousarray(held)
