"""The pipeline. `Pipeline.plan` makes a plan from a sample of a channel, and `denoise` follows it."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, partial
from operator import call
from typing import Any, NamedTuple

import numpy as np

from denoise_cli.arguments import AutoPreset, ColorSpace, Kind
from denoise_cli.methods.lowrank.filtering import remove_noise
from denoise_cli.methods.lowrank.frames import Frame
from denoise_cli.methods.lowrank.presets import ESTIMATE_SHARE, Recipe, recipe_for
from denoise_cli.methods.lowrank.strengths import Strengths
from denoise_cli.methods.pipeline.audit import ALL_STATISTICS, Audit, audit, expected_mean_shifts
from denoise_cli.methods.pipeline.plan import Choice, Plan, UserOverrides, decide, pooled
from denoise_cli.methods.pipeline.rounding import is_rounded, restore_local_mean
from denoise_cli.methods.pipeline.step import Evidence, Grade, HeaderHints, Request, Rule, Step
from denoise_cli.noise.estimation.pooling import pool_noise
from denoise_cli.noise.model import NoiseModel
from denoise_cli.noise.source import NoiseSource
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.color import Channels, Selection, select
from denoise_cli.pixels.tiles import Window
from denoise_cli.runtime.pool import Progress, free_threads, parallel_map, part_of

# Up to this many pixels, the noise is estimated speculatively while the detectors run. In a larger picture, a
# wasted estimate costs far more than the detectors do.
_SMALL_PICTURE = 2_000_000


@dataclass(eq=False)
class Source:
    """An input plane. It caches its last preparation, which is reused when it is another's neighbour."""

    canvas: Canvas
    header: HeaderHints = field(default_factory=HeaderHints)
    prepared: "tuple[Plan, Prepared] | None" = None


@dataclass(frozen=True)
class Prepared(Frame):
    """A plane after the noise estimate: `canvas` is the transformed image, and `model` is its noise."""

    original: Canvas
    steps: dict[Kind, Step]
    is_estimated: bool = False
    """Whether the model came from the `NoiseSource`, as opposed to a step's own estimator."""

    def header_of(self, source: Source) -> HeaderHints:
        """Return the header hints. Later steps treat a detected mosaic as if the header had declared it."""
        return replace(source.header, content="mosaic") if self.mosaic else source.header


class Result(NamedTuple):
    plan: Plan
    frame: Prepared
    pixels: np.ndarray
    neighbours: int
    audit: Audit
    exempt: set[str]

    @property
    def faults(self) -> dict[str, str]:
        return self.audit.counted(self.exempt).faults(self.frame.model)


Sample = Sequence[Sequence[Source]]
"""The planes from which a plan is made, in groups of one or two adjacent planes."""


@dataclass(frozen=True)
class Pipeline:
    noise: NoiseSource
    rules: Mapping[Kind, Rule]
    wishes: UserOverrides
    preset: AutoPreset
    strengths: Strengths
    color_space: ColorSpace | None
    channels: Channels | None
    grouping: Mapping[str, int] = field(default_factory=dict)

    def plan(self, sample: Sample) -> Plan:
        """Return a stack's plan. To audit it, each sampled plane is filtered alone at the fast preset."""
        # The audit never overrules a sigma that the user gave, so it is skipped.
        if self.noise.is_given:
            return self.survey(sample)[0]
        return replace(self, preset="fast")._audited(sample, None).plan

    def denoise(
        self, source: Source, plan: Plan | None, neighbours: Sequence[Source], progress: Progress | None
    ) -> Result:
        """Denoise one plane.

        If `plan` is None, the plane is planned on its own. It is filtered only once if that plan passes the
        audit.
        """
        if plan is None:
            return self._audited([[source]], progress)
        frame = self.prepare(source, plan, progress)
        others = frame.alike([self.prepare(each, plan) for each in neighbours])
        return self.filtered(plan, frame, others, progress)

    def survey(
        self, sample: Sample, progress: Progress | None = None, without: Collection[Kind] = ()
    ) -> tuple[Plan, list[Prepared]]:
        """Run the first four stages on a sample: detect, decide, transform and estimate."""
        sources = [source for group in sample for source in group]
        first, *others = begun = [self._initial_frame(each) for each in sources]
        tasks: list[Callable[[], Any]] = [partial(self._decided, begun, sources, progress, without)]
        # The detectors use one core, and most pictures need no transform. So a free core estimates the noise
        # of the untransformed image in the meantime.
        is_small = not others and first.canvas.height * first.canvas.width <= _SMALL_PICTURE
        if is_small and self.rules and self.noise.is_measured and free_threads() > 1:
            tasks.append(partial(self._estimated, first, Plan(), None))
        (plan, frames), *untransformed = parallel_map(call, tasks) if tasks[1:] else [tasks[0]()]
        if untransformed and not plan.choices:
            frames = untransformed
        else:
            frames = [self._estimated(frame, plan, progress) for frame in frames]
        if len(frames) > 1 and self.noise.is_measured and all(frame.is_estimated for frame in frames):
            each = iter((frame.canvas, frame.model) for frame in frames)
            plan = replace(plan, noise=pool_noise([[next(each) for _ in group] for group in sample]))
        return plan, [_with_pooled_noise(frame, plan) for frame in frames]

    def prepare(self, source: Source, plan: Plan, progress: Progress | None = None) -> Prepared:
        """Apply the plan's transforms to a plane, and estimate its noise."""
        if (kept := source.prepared) is None or kept[0] is not plan:
            frame, choices = self._initial_frame(source), plan.choices
            # A plane may hold a no-data value that the sample did not, and that value must not be filtered.
            if "fill" in self.rules.keys() - self.wishes.forbidden - set(plan.kinds):
                choices = Choice("fill", None), *choices
            for choice in choices:
                frame = self._transformed(frame, source, choice, progress)
            kept = source.prepared = plan, _with_pooled_noise(self._estimated(frame, plan, progress), plan)
        return kept[1]

    def recipe(self, model: NoiseModel) -> Recipe:
        return recipe_for(model, self.preset).with_grouping(**self.grouping)

    def _decided(
        self,
        frames: list[Prepared],
        sources: list[Source],
        progress: Progress | None,
        without: Collection[Kind],
    ) -> tuple[Plan, list[Prepared]]:
        """Run the detectors in order. Each sees the sample as the earlier steps have transformed it."""
        choices, suspected = [], list[Kind]()
        for kind, rule in self.rules.items():
            if kind in without:
                continue
            evidence = cache(partial(_evidence, rule, frames, sources))
            grade = decide(kind, rule, self.wishes, frames[0].header_of(sources[0]), evidence)
            if grade == Grade.SUSPECTED and rule.hint:
                suspected.append(kind)
            if grade == Grade.FOUND:
                choice = Choice(kind, evidence().detail)
                frames = [
                    self._transformed(*each, choice, progress) for each in zip(frames, sources, strict=True)
                ]
                if any(kind in frame.steps for frame in frames):
                    choices.append(choice)
                    if rule.is_last:
                        break
        return Plan(tuple(choices), tuple(suspected)), frames

    def _audited(self, sample: Sample, progress: Progress | None) -> Result:
        """Try ever simpler plans until one passes the audit or none is left.

        The result is that of the sample's first plane.
        """
        plan, frames = self.survey(sample, progress)
        result, faults = self._try_plan(plan, frames, progress)
        # The mean is audited after spikes are removed, so removing them cannot cause a mean shift.
        roles = ("alters", "removes spikes") if "skewness" in faults else ("alters",)
        optional = [
            it for it, rule in self.rules.items() if rule.role in roles and it not in self.wishes.forced
        ]
        if faults and (named := ",".join(kind for kind in plan.kinds if kind in optional)):
            warning = _fault_warning(faults, f"not treated as {named}; --assume {named} overrules this")
            plan, frames = self.survey(sample, without=optional)
            plan = replace(plan, warnings=(warning,))
            result, faults = self._try_plan(plan, frames)
        if faults and "skewness" not in faults:
            how = "dithered to keep its mean; --dtype float32 gives the smooth result"
            warning = _fault_warning(
                faults, how if is_rounded(frames[0].original) else "corrected to the input's local mean"
            )
            result, faults = self._try_plan(
                replace(plan, keeps_mean=True, warnings=(*plan.warnings, warning)), frames
            )
        if faults and self.noise.is_blind and self.strengths.luma.factor <= 1 and not self.wishes.forced:
            warning = _fault_warning(faults, "left as it is; --assume noise overrules this")
            return self.filtered(replace(plan, is_idle=True, warnings=(warning,)), frames[0], [], None)
        return result

    def _try_plan(
        self, plan: Plan, frames: list[Prepared], progress: Progress | None = None
    ) -> tuple[Result, dict[str, str]]:
        """Filter every frame. Return the first one's result, and the audit faults of all of them."""
        first = self.filtered(plan, frames[0], [], progress)
        faults = first.faults
        for frame in frames[1:]:
            faults |= self.filtered(plan, frame, [], None).faults
        return first, faults

    def _initial_frame(self, source: Source) -> Prepared:
        self.noise.check_suits(source.canvas)
        return Prepared(source.canvas, NoiseModel.silent(source.canvas.channels), source.canvas, {})

    def _transformed(
        self, frame: Prepared, source: Source, choice: Choice, progress: Progress | None
    ) -> Prepared:
        rule, luma = self.rules[choice.kind], self.strengths.luma
        progress, is_forced = part_of(progress, 0, 0.5), choice.kind in self.wishes.forced
        request = Request(
            frame.header_of(source), choice.detail, is_forced, luma.factor * luma.share, progress
        )
        if (step := rule.transform(frame.canvas, request)) is None:
            return frame
        # This step's noise may hide other noise, so it is filtered out before the later steps run.
        if step.estimator and not rule.is_last:
            smooth = self._remove_noise(Frame(step.canvas, step.estimator(step.canvas)), [], None, progress)
            step = Step(step.found, step.done, frame.canvas.with_image(step.undo(smooth)))
        mosaic = step.mosaic or (None if step.is_curved else frame.mosaic)
        return replace(frame, canvas=step.canvas, steps=frame.steps | {choice.kind: step}, mosaic=mosaic)

    def _estimated(self, frame: Prepared, plan: Plan, progress: Progress | None) -> Prepared:
        canvas, estimators = frame.canvas, [step.estimator for step in frame.steps.values() if step.estimator]
        if "noise" in self.wishes.forbidden:
            return replace(frame, model=NoiseModel.silent(canvas.channels))
        if estimators:
            return replace(frame, model=estimators[-1](canvas))
        estimating = part_of(self._after_steps(plan, progress), 0, ESTIMATE_SHARE[self.preset])
        model = self.noise.model_for(canvas, "mosaic" in frame.steps, estimating)
        return replace(frame, model=model, is_estimated=True)

    def filtered(
        self, plan: Plan, frame: Prepared, neighbours: Sequence[Frame], progress: Progress | None
    ) -> Result:
        """Filter a plane, undo its transforms and audit the result."""
        original = frame.original
        selection = select(original.channels, self.color_space, self.channels, "rgb")
        if plan.is_idle:
            return Result(plan, frame, original.unchanged(progress), 0, Audit(), set())
        canvas = frame.canvas.with_fractions() if plan.keeps_mean else frame.canvas
        is_direct = not (frame.steps or plan.keeps_mean)
        filtering = part_of(self._after_steps(plan, progress), ESTIMATE_SHARE[self.preset], 1)
        pixels = self._remove_noise(
            Frame(canvas, frame.model, mosaic=frame.mosaic),
            neighbours,
            selection if is_direct else None,
            filtering,
        )
        judged, exempt = None, expected_mean_shifts(frame.model)
        for kind, step in reversed(frame.steps.items()):
            exempt |= {*self.rules[kind].exempt}
            # The audit covers only what was removed after the spikes.
            if self.rules[kind].role == "removes spikes":
                pixels = restore_local_mean(step.canvas, pixels) if plan.keeps_mean else pixels
                judged = audit(step.canvas, pixels)
            pixels = step.undo(pixels)
        if plan.keeps_mean and judged is None:
            pixels = restore_local_mean(original, pixels)
        pixels = pixels if is_direct else _conform_to_original(original, pixels, selection)
        is_forced = any(self.rules[it].role != "protects" for it in frame.steps if it in self.wishes.forced)
        exempt |= {*ALL_STATISTICS} if is_forced or self.noise.is_given else set()
        return Result(plan, frame, pixels, len(neighbours), judged or audit(original, pixels), exempt)

    def _remove_noise(
        self, frame: Frame, neighbours: Sequence[Frame], selection: Selection | None, progress: Progress
    ) -> np.ndarray:
        selection = selection or select(frame.canvas.channels, None, None, "rgb")
        return remove_noise(frame, neighbours, self.recipe, selection, progress, self.strengths)

    def _after_steps(self, plan: Plan, progress: Progress | None) -> Progress:
        return part_of(progress, 0.5 * any(self.rules[kind].is_slow for kind in plan.kinds), 1)


def _fault_warning(faults: dict[str, str], outcome: str) -> str:
    return f"{next(iter(faults.values()))}, so it was {outcome}"


def _evidence(rule: Rule, frames: list[Prepared], sources: list[Source]) -> Evidence:
    return pooled([rule.detect(f.canvas, f.header_of(s)) for f, s in zip(frames, sources, strict=True)], rule)


def _with_pooled_noise(frame: Prepared, plan: Plan) -> Prepared:
    if plan.noise is None or not frame.is_estimated:
        return frame
    return replace(frame, model=plan.noise.applied(frame.canvas, frame.model))


def _conform_to_original(original: Canvas, result: np.ndarray, selection: Selection) -> np.ndarray:
    """Convert a result to the original's type and range, and keep changes only in the selected channels.

    The steps take no account of type, range or selection.
    """
    if result.dtype == original.image.dtype and selection.is_everything and result.dtype.kind != "f":
        return result

    def restrict(planes: np.ndarray, window: Window, _: Progress) -> np.ndarray:
        changed = np.moveaxis(np.atleast_3d(result)[window.slices] != original.pixels[window.slices], 2, 0)
        after = original.normalised(result, window)
        return selection.restrict(planes, np.where(changed & np.isfinite(after), after, planes))

    return original.apply(restrict, 0)
