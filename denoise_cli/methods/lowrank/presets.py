"""The working presets: which passes run, and how hard they shrink."""

from dataclasses import dataclass, replace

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


@dataclass(frozen=True)
class Scale:
    """The work at one size of the image. `luma` and `chroma` are factors on the model's deviations."""

    passes: tuple[Pass, ...]
    luma: float = 1.0
    chroma: float = 1.0
    least_detail: tuple[float, float] | None = None
    """If set, luma and chroma are filtered only where what the coarser result lacks has this much power,
    over that of the noise."""
    chroma_passes: tuple[Pass, ...] = ()


@dataclass(frozen=True)
class Recipe:
    """A `Scale` for the full size, and one for each halving."""

    scales: tuple[Scale, ...]
    across_planes: tuple[Pass, ...] = ()
    """In place of the scales, where groups take members from two neighbouring planes too."""

    @classmethod
    def of(cls, *passes: Pass, across_planes: tuple[Pass, ...] = ()) -> "Recipe":
        return cls((Scale(passes),), across_planes)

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
        return Recipe(tuple(scales), changed(self.across_planes))


# Grouping(patch, members, stride, radius). The passes of a recipe differ in patch size and grid on purpose:
# a Wiener pass that meets the same groups again keeps the noise that the pass before it kept.
# Across planes the best matches lie at nearly the same place, and are good enough for larger patches.
FOR_WHITE_NOISE = {
    "fast": Recipe.of(
        Pass(Grouping(8, 16, 7, 7), 1.4, sharpenings=6),
        Pass(Grouping(5, 24, 5, 7, pull=0.5, shift=2), 0.9, noise_kept=0.7),
        across_planes=(
            Pass(Grouping(8, 16, 7, 7, pull=0.3), 1.3, sharpenings=6),
            Pass(Grouping(6, 32, 5, 7, pull=0.8, shift=2), 0.8, noise_kept=0.7),
        ),
    ),
    "balanced": Recipe.of(
        Pass(Grouping(8, 24, 6, 15), 1.15, sharpenings=8),
        Pass(Grouping(6, 64, 5, 15, pull=0.05, shift=2), 0.65, noise_kept=0.8),
        Pass(Grouping(4, 32, 3, 15, pull=0.2, shift=1), 0.3, noise_kept=0.4),
        across_planes=(
            Pass(Grouping(8, 24, 6, 7, pull=0.3), 1.1, sharpenings=8),
            Pass(Grouping(7, 64, 6, 7, pull=0.35, shift=2), 0.6, noise_kept=0.8),
            Pass(Grouping(5, 40, 3, 7, pull=0.5, shift=1), 0.3, noise_kept=0.4),
        ),
    ),
    "best": Recipe.of(
        Pass(Grouping(7, 32, 4, 23, pull=0.1), 1.0, sharpenings=8),
        Pass(Grouping(8, 48, 4, 31, shift=2), 0.55, noise_kept=0.75),
        Pass(Grouping(7, 64, 4, 31, pull=0.2, shift=1), 0.3, noise_kept=0.5),
        Pass(Grouping(4, 32, 3, 23, pull=0.2), 0.2, noise_kept=0.25),
        across_planes=(
            Pass(Grouping(8, 32, 5, 11, pull=0.3), 1.0, sharpenings=8),
            Pass(Grouping(8, 64, 5, 11, pull=0.3, shift=2), 0.55, noise_kept=0.75),
            Pass(Grouping(7, 64, 4, 11, pull=0.4, shift=1), 0.3, noise_kept=0.5),
            Pass(Grouping(5, 40, 3, 11, pull=0.5), 0.2, noise_kept=0.25),
        ),
    ),
}

# Neighbouring patches share their noise here, so groups average out less of it than their size says.
_QUICKEST = (
    Pass(Grouping(7, 12, 7, 7), 1.0, sharpenings=6),
    Pass(Grouping(5, 20, 5, 7, shift=2), 1.5, noise_kept=0.85),
)
_QUICK = (
    Pass(Grouping(7, 16, 7, 7), 1.1, sharpenings=6),
    Pass(Grouping(5, 24, 5, 7, shift=2), 1.5, noise_kept=0.85),
)
_LIGHT = (
    Pass(Grouping(8, 16, 8, 7), 0.9, sharpenings=6),
    Pass(Grouping(6, 32, 6, 11, shift=2), 1.0, noise_kept=0.9),
    Pass(Grouping(5, 24, 5, 7, shift=1), 1.2, noise_kept=0.8),
)
_BROAD = (
    Pass(Grouping(8, 20, 8, 15), 1.0, sharpenings=6),
    Pass(Grouping(6, 44, 6, 15, shift=2), 1.4, noise_kept=0.85),
)
_USUAL = (
    Pass(Grouping(7, 16, 7, 11), 0.9, sharpenings=6),
    Pass(Grouping(6, 36, 6, 11, shift=2), 1.0, noise_kept=0.9),
    Pass(Grouping(5, 28, 5, 11, shift=1), 1.2, noise_kept=0.8),
)
_DENSE = (
    Pass(Grouping(8, 28, 5, 15), 0.9, sharpenings=6),
    Pass(Grouping(6, 48, 4, 15, shift=2), 1.0, noise_kept=0.9),
    Pass(Grouping(5, 40, 3, 15, shift=1), 1.1, noise_kept=0.8),
)


def _within(radius: int, passes: tuple[Pass, ...]) -> tuple[Pass, ...]:
    """A wide search costs little on a small image, and gains most there."""
    return tuple(replace(step, grouping=replace(step.grouping, radius=radius)) for step in passes)


FOR_CORRELATED_NOISE = {
    "fast": Recipe(
        (
            Scale(_QUICKEST, 1.2, 1.5, least_detail=(0.8, 0.85)),
            Scale(_QUICKEST, 1.0, 1.25),
            Scale(_within(15, _QUICK), 0.9, 1.15),
        )
    ),
    "balanced": Recipe(
        (
            Scale(_LIGHT, 1.2, 1.5, least_detail=(0.5, 0.8), chroma_passes=_QUICK),
            Scale(_BROAD, 1.0, 1.25),
            Scale(_within(23, _USUAL), 1.0, 1.1),
        )
    ),
    "best": Recipe(
        (
            Scale(_DENSE, 1.15, 1.5, least_detail=(0, 0), chroma_passes=_USUAL),
            Scale(_within(23, _DENSE), 0.95, 1.15),
            Scale(_within(23, _DENSE), 0.95, 1.05),
        )
    ),
}


def recipe_for(model: NoiseModel, preset: str) -> Recipe:
    recipe = (FOR_CORRELATED_NOISE if model.is_correlated else FOR_WHITE_NOISE)[preset]
    # An image of half the size has less noise for its picture, and so is easier to match on.
    return replace(recipe, scales=2 * recipe.scales) if model.drowns_picture else recipe
