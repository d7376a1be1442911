"""Deciding what is done to a channel. The user outranks the header, and the header the pixels."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from denoise_cli.arguments import KINDS, Kind
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Rule
from denoise_cli.noise.estimation.pooling import PooledNoise

_CURVES = "hdr", "linear"
_PATTERNS = "waves", "halftone", "row-banding", "column-banding"
# What the user's word on the noise rules out. Impulses are not in it, since no profile can hold them.
_RULED_OUT_BY = {
    "noise": {"dithering", "labels", "halftone"},
    "region": {"counts", "render", *_PATTERNS},
    "profile": {"counts", "render", *_PATTERNS},
}


class Wishes(NamedTuple):
    """What the options say."""

    forced: frozenset[str] = frozenset()
    forbidden: frozenset[str] = frozenset()
    said: frozenset[str] = frozenset()
    """How the user described the noise, as keys of `_RULED_OUT_BY`."""


class Choice(NamedTuple):
    kind: Kind
    detail: Any


@dataclass(frozen=True)
class Plan:
    """It holds no pixels, and serves every plane of a channel."""

    choices: tuple[Choice, ...] = ()
    suspected: tuple[Kind, ...] = ()
    noise: PooledNoise | None = None
    keeps_mean: bool = False
    """The local mean is restored at the end, and rounding is dithered."""
    is_idle: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def kinds(self) -> list[Kind]:
        return [choice.kind for choice in self.choices]


def decide(
    kind: Kind, rule: Rule, wishes: Wishes, header: HeaderHints, evidence: Callable[[], Evidence]
) -> Grade:
    """FOUND puts the kind in the plan, and SUSPECTED in the hints. The `evidence` is asked only if needed."""
    # A profile is in the image's own values, which a curve would leave.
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
    if header.content == "mosaic" and kind in _CURVES:  # Its filter has a curve of its own.
        return Grade.ABSENT
    grade = evidence().grade
    if any(kind in _RULED_OUT_BY[word] for word in wishes.said):
        return min(grade, Grade.SUSPECTED)
    return Grade.of(header.is_linear, True) if grade == Grade.LIKELY else grade


def pooled(votes: Sequence[Evidence], rule: Rule) -> Evidence:
    """The median of the sample's evidence. A tie goes to the side that changes the picture less."""
    ordered = sorted(votes, key=lambda vote: vote.grade)
    return ordered[(len(ordered) - (rule.role != "protects")) // 2]
