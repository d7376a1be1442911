"""The recipes of the presets `fast`, `balanced` and `best`: which passes run, and how hard they shrink."""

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
    """One pass of the engine. The first thresholds, and later ones are Wiener filters on the last result.

    `shrink` multiplies the noise variance that the pass assumes. The input of a Wiener pass is the previous
    result plus the fraction `noise_kept` of the noise that has been removed.
    """

    grouping: Grouping
    shrink: float
    sharpenings: int = 0
    noise_kept: float = 1.0
    white_floor: float = 0.15
    """White noise of this fraction of the variance is added to the covariance of correlated noise.

    It allows for the fine noise that sharpening and compression leave.
    """


@dataclass(frozen=True)
class Scale:
    """The passes at one size of the image, and the factors that they apply to the model's sigmas."""

    passes: tuple[Pass, ...]
    luma: float = 1.0
    soft: tuple[float, ...] = ()
    """Further factors on luma's sigma where the scene is soft, one for each of `texture.KNOTS`."""
    sharp: tuple[float, ...] = ()
    chroma: float = 1.0
    least_detail: tuple[float, float] | None = None
    """The thresholds for filtering luma and chroma at this size, or None to filter everywhere.

    A cell is filtered only if its difference from the coarser result has more than this many times the
    noise's power.
    """
    chroma_passes: tuple[Pass, ...] = ()

    @property
    def cost(self) -> float:
        """A number proportional to the time that this scale takes per pixel.

        A `least_detail` threshold is assumed to skip all of chroma and half of luma, which leaves a sixth.
        """
        return sum(step.grouping.cost for step in self.passes) / (6 if any(self.least_detail or ()) else 1)

    def harder(self, factor: float) -> "Scale":
        soft, sharp = (tuple(factor * each for each in curve) for curve in (self.soft, self.sharp))
        return replace(self, soft=soft, sharp=sharp)


@dataclass(frozen=True)
class Sharpness:
    """Settings that tell sharp areas from soft ones, by the ratio of the powers of two adjacent octaves."""

    soft_ratio: float
    sharp_ratio: float
    most_noise: float
    """This multiple of the noise power is subtracted from the finer octave, in case the model is low."""
    least_picture: float
    """This multiple of the noise power is added to the coarser octave, so that a flat area counts as soft."""


@dataclass(frozen=True)
class Recipe:
    """A preset's settings for one family of noise, with a `Scale` for the full size and for each halving."""

    preset: str
    """The preset's name. It is an input of the blend, which was trained on the results of these recipes."""
    scales: tuple[Scale, ...]
    across_planes: tuple[Pass, ...] = ()
    """These passes replace the scales when groups also take members from two neighbouring planes."""
    sharpness: Sharpness | None = None
    """If set, the scales' `soft` and `sharp` factors apply."""
    rise_with_noise: float = 0.0
    """In heavy noise those factors grow as sigma to this power, since little texture is that strong."""

    @property
    def reach(self) -> int:
        """The margin that a block needs, in pixels. Scales below half size are counted as half size."""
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
    """Rebuild a recipe from the dictionary that `dataclasses.asdict` makes of it."""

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


# `make presets` writes this file. The passes of a recipe differ in patch size and grid on purpose: a Wiener
# pass that forms the same groups as the pass before it would keep the same noise.
STORE = Path(__file__).with_name("presets.json")
RECIPES = {
    noise: {preset: recipe_from(stored) for preset, stored in by_preset.items()}
    for noise, by_preset in json.loads(STORE.read_text()).items()
}


# The `soft` and `sharp` factors rise between these two sigmas, which are fractions of the image's range. They
# are limits that the manual states. A bright lamp widens the range, so the factors do not follow the fraction
# beyond them.
_HEAVY_NOISE_RANGE = 0.08, 0.16

ESTIMATE_SHARE = {"fast": 0.4, "balanced": 0.25, "best": 0.05}
"""The fraction of a photo's time that goes on estimating the noise, as the benchmarks measure it.

The progress bar counts it before the filter.
"""


def family_of(model: NoiseModel) -> str:
    """Return the key of `RECIPES` for this noise.

    Streaks and colourless grain are kept apart from camera noise, because they look like sharp texture and
    need larger groups.
    """
    return "camera" if is_camera_noise(model) else "correlated" if model.is_correlated else "white"


def recipe_for(model: NoiseModel, preset: str) -> Recipe:
    return adapt_to_noise_level(RECIPES[family_of(model)][preset], model)


def _sigma_where_noisy(model: NoiseModel) -> float:
    """Return the RMS sigma, with each cell weighted by its noise power to discount blown highlights."""
    powers = np.ones(1) if model.local_levels is None else model.local_levels[0, 0].astype(np.float32) ** 2
    return float(np.sqrt(np.mean(model.sigmas**2) * np.sum(powers**2) / (np.sum(powers) + 1e-30)))


def adapt_to_noise_level(recipe: Recipe, model: NoiseModel) -> Recipe:
    """Return the recipe with stronger factors for heavy noise, and a half-size scale if the SNR is low."""
    heaviness = float(np.clip(_sigma_where_noisy(model), *_HEAVY_NOISE_RANGE)) / _HEAVY_NOISE_RANGE[0]
    scales = tuple(scale.harder(heaviness**recipe.rise_with_noise) for scale in recipe.scales)
    # A half-size image has a better signal-to-noise ratio, so its patches are easier to match.
    return replace(recipe, scales=2 * scales if model.is_low_snr else scales)
