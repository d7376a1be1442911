"""The rounds of the fit. The loss is the mean log of the squared error, with extra weight on lost texture."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from denoise_cli.methods.lowrank.presets import recipe_from
from denoise_cli.runtime.pool import cores
from training.presets import knobs
from training.presets.cases import Case
from training.presets.cost import counted
from training.presets.knobs import Stored

_PROBE = 0.2  # The log of a knob is changed by this step to measure its effect by finite differences.
_DAMPING = 0.001  # This is the penalty on the squared change in the log of each knob.
# This is the penalty on the squared difference between the logs of a curve's adjacent knots. It is needed
# because few cases constrain each knot.
_ROUGHNESS = 0.001
# These are the prices of time to try, each given as the loss that the whole time budget is worth.
_PRICES = np.geomspace(1e-3, 3, 200)

CaseMaker = Callable[[int], Case]


class Score(NamedTuple):
    loss: float
    decibels: float
    """The PSNR of the unweighted error."""
    lost_texture: float
    """The fraction of that error that is lost texture."""
    nanoseconds: float
    """The predicted time per pixel."""


@dataclass(frozen=True)
class Fit:
    make_case: CaseMaker
    count: int
    texture_weight: float
    pool: Executor

    def scores(self, recipes: Sequence[Stored]) -> list[Score]:
        work = partial(_scores, self.make_case, self.texture_weight, recipes)
        return [Score(*each) for each in np.mean(list(self.pool.map(work, range(self.count))), axis=0)]

    def turn_knobs(self, recipe: Stored, price: float) -> Stored:
        """Return the recipe after one Gauss-Newton step. `price` is the loss that 1 ns per pixel is worth."""
        places = knobs.knobs(recipe)
        work = partial(_linearised, self.make_case, self.texture_weight, recipe, places)
        curvature, slopes, time_slopes = (
            np.mean(each, axis=0) for each in zip(*self.pool.map(work, range(self.count)), strict=True)
        )
        steps = knobs.steps(places)
        stiffness = _ROUGHNESS * steps.T @ steps
        slopes += price * time_slopes / 2 + stiffness @ np.log([knobs.at(recipe, each) for each in places])
        amounts = np.linalg.solve(curvature + stiffness + _DAMPING * np.eye(len(places)), -slopes)
        trials = [knobs.turned(recipe, places, length * amounts) for length in (0, 0.5, 1, 2, 3)]
        return trials[np.argmin([each.loss + price * each.nanoseconds for each in self.scores(trials)])]

    def swap_groupings(self, recipe: Stored, budget: float) -> tuple[Stored, float]:
        """Apply the best swaps that fit the budget, at most one per pass.

        Return the new recipe, and the price of time at which those swaps were chosen.
        """
        swaps = list(knobs.swaps(recipe))
        base, *others = self.scores([recipe, *(knobs.swapped(recipe, [each]) for each in swaps)])
        losses = np.array([each.loss - base.loss for each in others])
        times = np.array([each.nanoseconds - base.nanoseconds for each in others])
        for price in _PRICES / budget:
            savings = -losses - price * times
            best = {swaps[index].place: index for index in np.argsort(savings) if savings[index] > 0}
            if base.nanoseconds + times[list(best.values())].sum() <= budget:
                break
        return knobs.swapped(recipe, [swaps[index] for index in best.values()]), float(price)


def _run(case: Case, recipe: Stored, texture_weight: float) -> tuple[np.ndarray, Score]:
    with cores(1), counted() as clock:
        plain, texture = case.errors(recipe_from(recipe))
    errors, power = np.concatenate([plain, np.float32(texture_weight**0.5) * texture]), float(plain @ plain)
    time = clock.nanoseconds / case.truth[0].size
    return errors, Score(
        np.log(errors @ errors), -10 * np.log10(power / plain.size), texture @ texture / power, time
    )


def _scores(
    make_case: CaseMaker, texture_weight: float, recipes: Sequence[Stored], index: int
) -> list[Score]:
    return [_run(make_case(index), recipe, texture_weight)[1] for recipe in recipes]


def _linearised(
    make_case: CaseMaker, texture_weight: float, recipe: Stored, places: list[knobs.Place], index: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return one case's normal equations, and the derivative of its time with respect to each knob."""
    # Any change regroups some patches, which looks like a slope in the direction of the probe. Probing in
    # random directions cancels this over the cases.
    amounts = _PROBE * np.random.default_rng(index).choice([-1, 1], (len(places), 1)).astype(np.float32)
    probes = [knobs.turned(recipe, [place], amount) for place, amount in zip(places, amounts, strict=True)]
    (errors, base), *others = (_run(make_case(index), each, texture_weight) for each in (recipe, *probes))
    jacobian, power = (np.array([each for each, _ in others]) - errors) / amounts, errors @ errors
    times = np.array([score.nanoseconds - base.nanoseconds for _, score in others]) / amounts[:, 0]
    return jacobian @ jacobian.T / power, jacobian @ errors / power, times
