"""The three total-variation functions, which check the options, choose the weights and fill the report."""

import math
import sys
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from numpy.typing import DTypeLike

from denoise_cli.arguments import ColorSpace, Report, TvSolver, check_choice, check_count, check_number
from denoise_cli.methods.output import OutputConversion
from denoise_cli.methods.tv import admm, fixed_point
from denoise_cli.methods.tv.solution import Solution, Stop
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import Channels, Selection, select
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress, cores, part_of

_ChangeFractions = Callable[[Window], np.ndarray | None]

_MAX_STEPS = 20_000
# These limits are in units of the image's spread. In float32, a weight below the first returns the image
# itself, and a weight above the second returns its mean.
_MIN_WEIGHT, _MAX_WEIGHT = 1e-8, 1e6


def fpo_itv(
    image: np.ndarray,
    *,
    weight: float | None = None,
    tol: float = 0.1,
    max_iter: int | None = None,
    solver: TvSolver = "accelerated",
    coupled: bool | None = None,
    strength: float = 1.0,
    color_space: ColorSpace | None = None,
    channels: Channels | None = None,
    mask: np.ndarray | None = None,
    valid: np.ndarray | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """Minimise `0.5 |u - image|^2 + weight * sum sqrt(dx^2 + dy^2)` by the fixed-point proximity iteration.

    `weight` is on the 0-1 scale: integers are divided by their type's range, floats are taken as they are.
    By default, each channel's weight is chosen from its noise. The iteration stops when the estimated RMS
    distance from the minimiser is at most `tol` 8-bit levels, or after `max_iter` steps. `solver="picard"`
    runs the iteration as published, without momentum. `coupled` puts the gradients of all the channels under
    one square root, so that they share edges. docs/api.md describes the other options.

    A. Katchen, "Color Image Noise Reduction with the Total Variation Model and Proximity Operators", 2011.
    """
    problem = _fixed_point_problem(True, solver, coupled, weight, strength, tol, max_iter)
    output = OutputConversion(image, valid, nodata, dtype, mask)
    return _denoise(output, problem, color_space, channels, jobs, progress, report)


def fpo_atv(
    image: np.ndarray,
    *,
    weight: float | None = None,
    tol: float = 0.1,
    max_iter: int | None = None,
    solver: TvSolver = "accelerated",
    coupled: bool | None = None,
    strength: float = 1.0,
    color_space: ColorSpace | None = None,
    channels: Channels | None = None,
    mask: np.ndarray | None = None,
    valid: np.ndarray | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """Minimise `0.5 |u - image|^2 + weight * sum (|dx| + |dy|)`. The options are those of `fpo_itv`."""
    problem = _fixed_point_problem(False, solver, coupled, weight, strength, tol, max_iter)
    output = OutputConversion(image, valid, nodata, dtype, mask)
    return _denoise(output, problem, color_space, channels, jobs, progress, report)


def admm_tv(
    image: np.ndarray,
    *,
    weight: float | None = None,
    penalty: float | None = None,
    tol: float = 0.1,
    max_iter: int | None = None,
    strength: float = 1.0,
    color_space: ColorSpace | None = None,
    channels: Channels | None = None,
    mask: np.ndarray | None = None,
    valid: np.ndarray | None = None,
    nodata: float | None = None,
    dtype: DTypeLike | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    report: Report | None = None,
) -> np.ndarray:
    """Minimise the objective of `fpo_atv` in each channel, by ADMM with exact row and column solves.

    `penalty` is the ADMM parameter that ties the row solution to the column solution. It affects the speed
    but not the minimiser. By default it adapts to the image.
    """
    check_number("penalty", penalty, positive=True)
    solve = partial(admm.solve, penalty=penalty)
    problem = _Problem(solve, False, False, weight, strength, tol, max_iter, {"penalty": penalty})
    output = OutputConversion(image, valid, nodata, dtype, mask)
    return _denoise(output, problem, color_space, channels, jobs, progress, report)


@dataclass(frozen=True)
class _Problem:
    solve: Callable[[np.ndarray, np.ndarray, Stop, Progress], Solution]
    isotropic: bool
    coupled: bool
    weight: float | None
    strength: float
    tol: float
    max_iter: int | None
    solver_settings: Report = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in ("weight", "strength", "tol"):
            check_number(name, getattr(self, name))
        check_count("max_iter", self.max_iter)

    @property
    def is_blind(self) -> bool:
        """Whether the weight comes from an estimate of the noise."""
        return self.weight is None and self.strength > 0


def _fixed_point_problem(
    isotropic: bool,
    solver: TvSolver,
    coupled: bool | None,
    weight: float | None,
    strength: float,
    tol: float,
    max_iter: int | None,
) -> _Problem:
    check_choice("solver", solver, TvSolver)
    solve = partial(fixed_point.solve, isotropic=isotropic, accelerated=solver == "accelerated")
    return _Problem(solve, isotropic, bool(coupled), weight, strength, tol, max_iter, {"solver": solver})


def _weights(canvas: Canvas, selection: Selection, problem: _Problem) -> tuple[np.ndarray, _ChangeFractions]:
    """Return each chosen channel's weight, in the units of the canvas's planes, and a function of a window.

    The function gives the fraction of the solver's change to apply at each pixel, or None to apply all of it.
    """
    if problem.is_blind:
        from denoise_cli.methods.tv.weights import change_fractions, choose_weights
        from denoise_cli.noise.estimation.blind import noise_in
        from denoise_cli.noise.estimation.blocks import sample

        model = noise_in(canvas, blocks := sample(canvas))
        weights = choose_weights(blocks, model, selection, problem.isotropic, problem.coupled)
        return problem.strength * weights, partial(change_fractions, model)
    weight = (problem.weight or 0.0) * problem.strength
    return np.full(len(selection.names), weight * canvas.full_range / canvas.scale), lambda _: None


def _eight_bit_level(canvas: Canvas) -> float:
    """Return the size of one 8-bit level in the planes' units, which is normally 1/255 of the data's spread.

    Noise can widen the spread beyond a standard range (1, 255 or 65535). Up to three times such a range, the
    level is 1/255 of that range instead.
    """
    usual = next((top for top in (1, 255, 65535) if canvas.scale <= 3 * top), canvas.scale)
    return min(1.0, usual / canvas.scale) / 255


def _denoise(
    output: OutputConversion,
    problem: _Problem,
    color_space: ColorSpace | None,
    channels: Channels | None,
    jobs: int | None,
    progress: Progress | None,
    report: Report | None,
) -> np.ndarray:
    canvas = output.canvas
    selection = select(canvas.channels, color_space, channels, "rgb" if problem.coupled else "opponent")
    stop = Stop(problem.tol * _eight_bit_level(canvas), problem.max_iter or _MAX_STEPS, report is not None)
    outcomes: list[tuple[int, float, bool]] = [(0, 0.0, True)]

    def solve_block(planes: np.ndarray, window: Window, block_progress: Progress) -> np.ndarray:
        fractions = fractions_in(window)
        if fractions is not None and not fractions.any():
            return planes
        chosen = selection.take(planes)
        solved = list(chosen)
        for index, group in enumerate(groups):
            group_progress = part_of(block_progress, index / len(groups), (index + 1) / len(groups))
            part = chosen[group] if len(group) > 1 else chosen[group[0], None]
            solution = problem.solve(part, np.minimum(weights[group], _MAX_WEIGHT), stop, group_progress)
            for channel, plane in zip(group, solution.planes, strict=True):
                before = chosen[channel]
                solved[channel] = plane if fractions is None else before + fractions * (plane - before)
            outcomes.append((solution.steps, solution.gap, solution.converged))
        return selection.put(planes, chosen, np.stack(solved) if len(solved) > 1 else solved[0][None])

    with cores(jobs):
        weights, fractions_in = _weights(canvas, selection, problem)
        active = [int(channel) for channel in np.flatnonzero(weights > _MIN_WEIGHT)]
        groups = [active] if problem.coupled and active else [[channel] for channel in active]
        # A block boundary affects any flat region that it cuts, and flat regions grow with the weight.
        halo = int(min(48 + 400 * weights.max(), 384))
        result = (
            canvas.apply(solve_block, halo, progress, in_any_order=True)
            if active
            else canvas.unchanged(progress)
        )

    if report is not None:
        steps, gaps, converged = zip(*outcomes, strict=True)
        to_unit_range = canvas.scale / canvas.full_range
        used = [float(f"{weight:.6g}") for weight in weights * to_unit_range]
        summary = f"weight {', '.join(f'{weight:.3g}' for weight in used)}; {max(steps)} steps"
        if not active and problem.is_blind:
            summary += " (found no noise; to smooth it anyway, use --weight)"
        report.update(
            weight=used[0] if len(set(used)) == 1 else used,
            color_space=selection.space,
            channels=selection.names,
            coupled=problem.coupled,
            **problem.solver_settings,
            steps=max(steps),
            gap=min(math.fsum(gaps) * to_unit_range * to_unit_range, sys.float_info.max),
            converged=all(converged),
            summary=summary,
        )
        if not all(converged):
            report["warnings"] = [f"not converged after {stop.steps} steps; raise --max-iter or --tol"]
    return output.finished(result, report)
