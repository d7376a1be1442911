"""The working presets: which passes run, and how hard they shrink."""

import json
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from denoise_cli.methods.lowrank.brightness import is_camera_noise
from denoise_cli.methods.lowrank.engine import Grouping
from denoise_cli.noise.model import NoiseModel


@dataclass(frozen=True)
class Pass:
    """The first pass of a recipe thresholds; each later one is a Wiener filter on the result before it.

    `shrink` scales the noise variance that it assumes. A Wiener pass starts from the earlier result plus
    the share `noise_kept` of the noise that has been taken out.
    """

    grouping: Grouping
    shrink: float
    sharpenings: int = 0
    noise_kept: float = 1.0
    white_floor: float = 0.15
    """Added to correlated noise, as a share of its variance: sharpening and compression leave fine noise."""


@dataclass(frozen=True)
class Scale:
    """The work at one size of the image, and the factors on the model's deviations that it uses."""

    passes: tuple[Pass, ...]
    luma: float = 1.0
    soft: tuple[float, ...] = ()
    """A further factor for luma in a soft scene, at each of `texture.KNOTS`."""
    sharp: tuple[float, ...] = ()
    chroma: float = 1.0
    least_detail: tuple[float, float] | None = None
    """If set, luma and chroma are filtered only where what the coarser result lacks has this much power,
    over that of the noise."""
    chroma_passes: tuple[Pass, ...] = ()

    @property
    def cost(self) -> float:
        """In proportion to its time for each pixel. A limit on the detail spares chroma, and half of luma."""
        return sum(step.grouping.cost for step in self.passes) / (6 if any(self.least_detail or ()) else 1)

    def harder(self, factor: float) -> "Scale":
        soft, sharp = (tuple(factor * each for each in curve) for curve in (self.soft, self.sharp))
        return replace(self, soft=soft, sharp=sharp)


@dataclass(frozen=True)
class Sharpness:
    """How a sharp place is told from a soft one: by the power of an octave over that of the next coarser."""

    soft_ratio: float
    sharp_ratio: float
    most_noise: float
    """Times the model's power. So much of the finer octave is no picture, in case the model is too low."""
    least_picture: float
    """In units of the noise's power. It is added to the coarser octave, so that a flat place is soft."""


@dataclass(frozen=True)
class Recipe:
    """A `Scale` for the full size, and one for each halving."""

    preset: str
    """The blend is told it, and has seen the results of that preset's recipes."""
    scales: tuple[Scale, ...]
    across_planes: tuple[Pass, ...] = ()
    """In place of the scales, where groups take members from two neighbouring planes too."""
    sharpness: Sharpness | None = None
    """If set, the scales' `soft` and `sharp` factors apply."""
    rise_with_noise: float = 0.0
    """In heavy noise they grow with this power of its deviation, since little texture is as strong."""

    @property
    def reach(self) -> int:
        """The context, in pixels, that a block needs. Coarser scales than the half make do with its."""
        return max(
            (step.grouping.radius + step.grouping.patch) * min(2**depth, 2)
            for depth, scale in enumerate(self.scales)
            for step in scale.passes
        )

    def with_grouping(self, **changes: int) -> "Recipe":
        def changed(passes: tuple[Pass, ...]) -> tuple[Pass, ...]:
            return tuple(replace(step, grouping=replace(step.grouping, **changes)) for step in passes)

        scales = (
            replace(scale, passes=changed(scale.passes), chroma_passes=changed(scale.chroma_passes))
            for scale in self.scales
        )
        return replace(self, scales=tuple(scales), across_planes=changed(self.across_planes))


def recipe_from(stored: dict[str, Any]) -> Recipe:
    """From what `asdict` gives."""

    def built(kind: Any, fields: dict[str, Any], **own: object) -> Any:
        return kind(**{key: tuple(it) if isinstance(it, list) else it for key, it in fields.items()} | own)

    def passes(steps: list[dict[str, Any]]) -> tuple[Pass, ...]:
        return tuple(built(Pass, step, grouping=Grouping(**step["grouping"])) for step in steps)

    scales = (
        built(Scale, each, passes=passes(each["passes"]), chroma_passes=passes(each["chroma_passes"]))
        for each in stored["scales"]
    )
    sharpness = stored["sharpness"] and Sharpness(**stored["sharpness"])
    across_planes = passes(stored["across_planes"])
    return built(Recipe, stored, scales=tuple(scales), across_planes=across_planes, sharpness=sharpness)


# `make presets` writes that file. The passes of a recipe differ in patch size and grid on purpose: a Wiener
# pass that meets the same groups again keeps the noise that the pass before it kept.
STORE = Path(__file__).with_name("presets.json")
RECIPES = {
    noise: {preset: recipe_from(stored) for preset, stored in by_preset.items()}
    for noise, by_preset in json.loads(STORE.read_text()).items()
}


# Deviations, as shares of the picture's range, and stated limits. A lamp widens that range, so the factors
# follow it no further.
_HEAVY_NOISE = 0.08, 0.16

ESTIMATE_SHARE = {"fast": 0.4, "balanced": 0.25, "best": 0.05}
"""Of a photo's time, as the benchmarks measure it. Progress counts it before the filter."""


def family_of(model: NoiseModel) -> str:
    """A key of `RECIPES`. Streaks and grain with no colour pass for sharp texture, and need larger groups."""
    return "camera" if is_camera_noise(model) else "correlated" if model.is_correlated else "white"


def recipe_for(model: NoiseModel, preset: str) -> Recipe:
    return adapt_to_noise_level(RECIPES[family_of(model)][preset], model)


def _sigma_where_noisy(model: NoiseModel) -> float:
    """Each place counts by its noise's power, so that blown highlights do not lower it."""
    powers = np.ones(1) if model.local_levels is None else model.local_levels[0, 0].astype(np.float32) ** 2
    return float(np.sqrt(np.mean(model.sigmas**2) * np.sum(powers**2) / (np.sum(powers) + 1e-30)))


def adapt_to_noise_level(recipe: Recipe, model: NoiseModel) -> Recipe:
    heaviness = float(np.clip(_sigma_where_noisy(model), *_HEAVY_NOISE)) / _HEAVY_NOISE[0]
    scales = tuple(scale.harder(heaviness**recipe.rise_with_noise) for scale in recipe.scales)
    # An image of half the size has less noise for its picture, and so is easier to match on.
    return replace(recipe, scales=2 * scales if model.is_low_snr else scales)
