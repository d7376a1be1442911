"""Decides how to treat a channel. The user's options outrank the header, which outranks the pixels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from denoise_cli.arguments import KINDS, Kind
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Rule
from denoise_cli.noise.estimation.pooling import PooledNoise

_CURVES = "hdr", "linear"
_PATTERNS = "waves", "halftone", "row-banding", "column-banding"
# Each way in which the user can describe the noise rules out these kinds. Impulses are never ruled out,
# because a profile cannot describe them.
_RULED_OUT_BY = {
    "noise": {"dithering", "labels", "halftone"},
    "region": {"counts", "render", *_PATTERNS},
    "profile": {"counts", "render", *_PATTERNS},
}


class UserOverrides(NamedTuple):
    """What the user's options force, forbid or say about the noise."""

    forced: frozenset[str] = frozenset()
    forbidden: frozenset[str] = frozenset()
    said: frozenset[str] = frozenset()
    """How the user described the noise, as keys of `_RULED_OUT_BY`."""


class Choice(NamedTuple):
    kind: Kind
    detail: Any


@dataclass(frozen=True)
class Plan:
    """How to treat every plane of a channel. It holds no pixels."""

    choices: tuple[Choice, ...] = ()
    suspected: tuple[Kind, ...] = ()
    noise: PooledNoise | None = None
    keeps_mean: bool = False
    """Whether the local mean is restored at the end, with dithered rounding."""
    is_idle: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def kinds(self) -> list[Kind]:
        return [choice.kind for choice in self.choices]


def decide(
    kind: Kind, rule: Rule, wishes: UserOverrides, header: HeaderHints, evidence: Callable[[], Evidence]
) -> Grade:
    """Return a kind's final grade: FOUND puts it in the plan, and SUSPECTED in the summary's hints.

    `evidence` is called only if the options and the header do not settle the matter.
    """
    # A profile is in the image's own units, so it would not apply after a curve.
    if kind in wishes.forbidden or (kind in _CURVES and "profile" in wishes.said):
        return Grade.ABSENT
    if kind in wishes.forced:
        return Grade.FOUND
    if rule.is_last and not wishes.forced.isdisjoint(KINDS[KINDS.index(kind) :]):
        return Grade.ABSENT
    if kind == "waves" and "halftone" in wishes.forced:
        return Grade.ABSENT
    if kind == header.content:
        return Grade.FOUND
    if (header.content and rule.is_last) or (kind == "linear" and header.is_linear is False):
        return Grade.ABSENT
    # The mosaic filter applies its own curve.
    if header.content == "mosaic" and kind in _CURVES:
        return Grade.ABSENT
    grade = evidence().grade
    if any(kind in _RULED_OUT_BY[word] for word in wishes.said):
        return min(grade, Grade.SUSPECTED)
    return Grade.of(header.is_linear, True) if grade == Grade.LIKELY else grade


def pooled(votes: Sequence[Evidence], rule: Rule) -> Evidence:
    """Return the sample's median evidence. A tie goes to the grade that changes the picture less."""
    ordered = sorted(votes, key=lambda vote: vote.grade)
    return ordered[(len(ordered) - (rule.role != "protects")) // 2]
