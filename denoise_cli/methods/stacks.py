"""Runs a non-local method on one image, or on each plane of a stack together with its neighbours."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from denoise_cli.arguments import DEFAULT_NEIGHBORS, MOST_NEIGHBORS, ArgumentError, Report, check_count
from denoise_cli.methods.output import OutputConversion
from denoise_cli.methods.pipeline.plan import Plan
from denoise_cli.methods.pipeline.sample import Sampler
from denoise_cli.methods.pipeline.stages import Pipeline, Result, Sample, Source
from denoise_cli.methods.pipeline.step import HeaderHints
from denoise_cli.methods.reports import combined
from denoise_cli.pixels.canvas import Canvas
from denoise_cli.pixels.mask import Mask
from denoise_cli.pixels.no_data import is_blank
from denoise_cli.runtime.pool import Progress, cores, part_of


class StackMethod(Protocol):
    def plan(self, sample: Sample) -> Plan | None:
        """Return one plan for all the planes of a channel."""

    def __call__(
        self, source: Source, plan: Plan | None, neighbours: Sequence[Source], progress: Progress | None
    ) -> tuple[np.ndarray, Report]:
        """Return the result, in the canvas's output type, and its report.

        If `plan` is None, the plane is planned on its own.
        """


class Reported(NamedTuple):
    """A `StackMethod` made of a pipeline and a function that turns its result into a report."""

    pipeline: Pipeline
    describe: Callable[[Result], Report]

    def plan(self, sample: Sample) -> Plan | None:
        return self.pipeline.plan(sample)

    def __call__(
        self, source: Source, plan: Plan | None, neighbours: Sequence[Source], progress: Progress | None
    ) -> tuple[np.ndarray, Report]:
        result = self.pipeline.denoise(source, plan, neighbours, progress)
        return result.pixels, self.describe(result)


def run(
    method: StackMethod,
    image: np.ndarray,
    *,
    stack_axis: int | None,
    neighbors: int | None,
    header: HeaderHints,
    mask: np.ndarray | None,
    valid: np.ndarray | None,
    nodata: float | None,
    dtype: DTypeLike | None,
    jobs: int | None,
    progress: Progress | None,
    report: Report | None,
) -> np.ndarray:
    check_count("neighbors", neighbors, 0, MOST_NEIGHBORS)
    report = {} if report is None else report
    if stack_axis is None:
        if neighbors:
            raise ArgumentError("neighbors needs a stack_axis")
        output = OutputConversion(image, valid, nodata, dtype, mask)
        with cores(jobs):
            result, own = method(Source(output.canvas, header), None, [], progress)
        report.update(own)
        return output.finished(result, report)

    if header.albedo is not None:
        raise ArgumentError("albedo is for one image, so it cannot be used with a stack_axis")
    stack = _planes_first(image := np.asarray(image), stack_axis)
    if mask is not None and np.shape(mask) not in (image.shape, image.shape[:3]):
        plane = Mask.of(mask, stack.shape[1:]).values
        mask = np.tile(plane, (len(stack), *[1] * (plane.ndim - 1)))
    else:
        mask = _tall_like("mask", mask, image, stack_axis)
    # The planes are joined into one tall image, so that they all get the same type conversion.
    output = OutputConversion(
        _tall(stack), _tall_like("valid", valid, image, stack_axis), nodata, dtype, mask
    )
    reach = DEFAULT_NEIGHBORS if neighbors is None else neighbors
    with cores(jobs):
        result, reports = _run_planes(method, output.canvas, len(stack), reach, header, progress)
    report.update(combined(reports, []))
    return np.moveaxis(output.finished(result, report).reshape(stack.shape), 0, stack_axis)


def _run_planes(
    method: StackMethod,
    tall: Canvas,
    count: int,
    reach: int,
    header: HeaderHints,
    progress: Progress | None,
) -> tuple[np.ndarray, list[Report]]:
    height = tall.height // count

    def rows(index: int) -> slice:
        return slice(index * height, (index + 1) * height)

    def arrays(index: int) -> tuple[np.ndarray, np.ndarray | None]:
        return tall.image[rows(index)], None if tall.given_valid is None else tall.given_valid[rows(index)]

    def source(index: int) -> Source:
        return Source(Canvas(*arrays(index), tall.fractions), header)

    plan, sampler = None, Sampler[int](count)
    if reach and count > 1:
        for index in range(count):
            sampler.add(index, is_blank(*arrays(index)))
    if sampler.pairs:
        plan = method.plan([[source(index) for index in pair] for pair in sampler.pairs])
    result, reports, window = None, list[Report](), dict[int, Source]()
    for index in range(count):
        places = range(max(index - reach, 0), min(index + reach + 1, count))
        window = {at: window.get(at) or source(at) for at in places}
        others = [window[at] for at in places if at != index]
        plane, report = method(
            window[index], plan, others, part_of(progress, index / count, (index + 1) / count)
        )
        result = np.empty(tall.image.shape, plane.dtype) if result is None else result
        result[rows(index)] = plane
        reports.append(report)
    assert result is not None
    return result, reports


def _planes_first(image: np.ndarray, axis: int) -> np.ndarray:
    if image.ndim not in (3, 4) or not image.size:
        raise ArgumentError(
            f"with a stack_axis, an image must have 3 or 4 axes and not be empty, not {image.shape}"
        )
    check_count("stack_axis", axis, -image.ndim, image.ndim - 1)
    return np.moveaxis(image, axis, 0)


def _tall_like(name: str, values: np.ndarray | None, image: np.ndarray, axis: int) -> np.ndarray | None:
    """Rearrange an array with one value per pixel or sample of the stack to match the tall image."""
    if values is None:
        return None
    if np.shape(values) not in (image.shape, image.shape[:3]):
        raise ArgumentError(f"{name} must have the image's shape, not {np.shape(values)}")
    by_sample = np.reshape(values, (*np.shape(values), 1)[: image.ndim])
    return _tall(np.moveaxis(np.broadcast_to(by_sample, image.shape), axis, 0))


def _tall(stack: np.ndarray) -> np.ndarray:
    return stack.reshape(-1, *stack.shape[2:])
