"""Predicts the engine's time from operation counts, so a fit does not depend on the machine or its load."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from unittest.mock import patch

import numpy as np

from denoise_cli.methods.lowrank import engine, passes
from denoise_cli.methods.lowrank.algebra import BLOCK
from denoise_cli.runtime.simd import padded

# These costs are in nanoseconds on one core of an EPYC, and come from profiles of `auto`.
# `_ALGEBRA` is the cost of a multiply-add in the linear algebra.
# `_SEARCH` is the cost of a multiply-add in the patch search.
# `_MOVE` is the cost of gathering a sample or putting it back.
# `_RANK` is the cost of ranking a candidate patch.
# `_PLANE` is the cost of each sample in the planes of a pass.
_ALGEBRA, _SEARCH, _MOVE, _RANK, _PLANE = 0.04, 0.06, 0.4, 2.0, 12.0


@dataclass
class Clock:
    nanoseconds: float = 0.0


@contextmanager
def counted() -> Iterator[Clock]:
    clock = Clock()

    def run_pass(
        guide: np.ndarray, layout: engine.Layout, grouping: engine.Grouping, channels: int, *rest: Any
    ) -> np.ndarray:
        starts = np.add.outer(
            grouping.references(layout.height) * layout.pitch, grouping.references(layout.width)
        )
        wanted = rest[2]
        groups = np.count_nonzero(wanted(starts.ravel())) if wanted else starts.size
        is_first = not seen or seen[-1] is not layout
        seen.append(layout)
        clock.nanoseconds += groups * (
            _matching_cost(grouping) + channels * _estimation_cost(grouping, is_first)
        )
        clock.nanoseconds += _PLANE * channels * layout.height * layout.width
        return engine.run_pass(guide, layout, grouping, channels, *rest)

    seen: list[engine.Layout] = []
    with patch.object(passes, "run_pass", run_pass):
        yield clock


def _matching_cost(grouping: engine.Grouping) -> float:
    return padded(2 * grouping.radius + 1, 8) ** 2 * (_SEARCH * grouping.patch**2 + _RANK)


def _estimation_cost(grouping: engine.Grouping, thresholds: bool) -> float:
    members, values = padded(grouping.members, BLOCK), padded(grouping.patch**2, BLOCK)
    if thresholds:
        algebra = members * values**2 / 2 + 1.5 * members**2 * values + 3.5 * members**3
    else:
        algebra = 2.5 * members * values**2 + values**3 / 6
    return _ALGEBRA * algebra + _MOVE * (2 if thresholds else 3) * grouping.members * grouping.patch**2
