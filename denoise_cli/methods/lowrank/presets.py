"""The working presets: which passes run, and how hard they shrink."""

from dataclasses import dataclass, replace

from denoise_cli.methods.lowrank.engine import Grouping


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
class Recipe:
    """`scales` has a row for the full size and each halving: factors on the noise of luma and of the rest."""

    passes: tuple[Pass, ...]
    scales: tuple[tuple[float, float], ...] = ((1.0, 1.0),)

    def with_grouping(self, **changes: int) -> "Recipe":
        passes = (replace(step, grouping=replace(step.grouping, **changes)) for step in self.passes)
        return replace(self, passes=tuple(passes))


FOR_WHITE_NOISE = {
    "fast": Recipe((Pass(Grouping(7, 24, 6, 11), 1.15, 6),)),
    "balanced": Recipe((Pass(Grouping(8, 24, 6, 11), 1.1, 6), Pass(Grouping(6, 64, 5, 15, 0.2, 2), 0.8))),
    "best": Recipe(
        (
            Pass(Grouping(7, 32, 4, 23, 0.1), 1.0, 8),
            Pass(Grouping(8, 48, 4, 31, 0.01, 2), 0.55, noise_kept=0.75),
            Pass(Grouping(7, 64, 4, 31, 0.2, 1), 0.3, noise_kept=0.5),
            Pass(Grouping(4, 32, 3, 23, 0.2, 3), 0.2, noise_kept=0.25),
        )
    ),
}

FOR_CORRELATED_NOISE = {
    "fast": Recipe((Pass(Grouping(7, 24, 6, 11), 1.0, 6),), ((1.4, 1.8), (1.2, 1.6))),
    "balanced": Recipe(
        (Pass(Grouping(7, 32, 6, 15), 1.0, 6), Pass(Grouping(6, 48, 5, 15, 0, 2), 1.5)),
        ((1.3, 1.6), (1.0, 1.4)),
    ),
    "best": Recipe(
        (Pass(Grouping(8, 48, 5, 23), 1.0, 6), Pass(Grouping(8, 96, 5, 23, 0, 2), 1.5)),
        ((1.2, 1.5), (1.0, 1.3)),
    ),
}
