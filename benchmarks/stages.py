"""Where the non-local engine's time goes, and how near each stage comes to this machine's sgemm."""

from collections import defaultdict
from functools import partial

import numpy as np

from benchmarks.data import Data
from benchmarks.measure import seconds, table
from denoise_cli.methods.lowrank import patches, shrink
from denoise_cli.methods.lowrank.engine import Layout
from denoise_cli.methods.lowrank.match import Matcher
from denoise_cli.methods.lowrank.presets import RECIPES, Pass
from denoise_cli.runtime.pool import cores
from denoise_cli.runtime.simd import LANES, aligned_zeros, padded

_CHANNELS = 3


def _measure(step: Pass, first: bool, photo: np.ndarray) -> dict[str, tuple[float, float]]:
    """Seconds and multiply-adds for each pixel of an RGB image, by stage, on the groups of one tile."""
    grouping, layout = step.grouping, Layout(*photo.shape[:2])
    members, values = grouping.members, grouping.patch**2
    sheet, sums = layout.with_planes(photo[None, ..., 1] / np.float32(10)), layout.zeros(1)
    grid = 100 + grouping.stride * np.arange(16)
    references = np.add.outer(grid * layout.pitch, grid).ravel().astype(np.int32)
    groups = np.empty((len(references), members), np.int32)
    matcher = Matcher(sheet, photo.shape[:2], grouping.patch, grouping.radius, grouping.pull)
    match = seconds(partial(matcher.find, references, groups), 15)

    space = shrink.Workspace.sized(members, values, members if first else values)
    scales, window = np.ones(len(groups), np.float32), aligned_zeros(grouping.patch, padded(grouping.patch))
    noise = shrink.in_lanes(np.eye(values))
    common = groups, scales, window, noise, False, 100.0
    if first:
        whole = seconds(partial(shrink.threshold_groups, sheet, *common, step.sharpenings, space, sums), 15)
        work = 1.5 * members**2 * values + (1 + step.sharpenings) * members**3 / 2
    else:
        whole = seconds(partial(shrink.wiener_groups, sheet, sheet, *common, space, sums), 15)
        work = 1.5 * values**2 * members + values**3 / 6
    batches = groups.reshape(-1, LANES, members)
    gather = (1 if first else 2) * seconds(
        lambda: [patches.gather(sheet, each, grouping.patch, space.noisy) for each in batches], 15
    )
    aggregate = seconds(
        lambda: [
            patches.aggregate(space.other, scales, space.noisy_mean, each, window, sums) for each in batches
        ],
        15,
    )

    pixels, each = len(groups) * grouping.stride**2, _CHANNELS / grouping.stride**2
    return {
        "match": (match / pixels, (2 * grouping.radius + 1) ** 2 * values / grouping.stride**2),
        "gather": (_CHANNELS * gather / pixels, 0),
        "estimate": (_CHANNELS * (whole - gather - aggregate) / pixels, each * work),
        "aggregate": (_CHANNELS * aggregate / pixels, 2 * each * members * values),
    }


def run(data: Data) -> str:
    photo, square = data.megapixel()[:512, :512], np.ones((1024, 1024), np.float32)
    rows = []
    with cores(1):
        sgemm = 1024**3 / seconds(lambda: square @ square)
        for preset, recipe in RECIPES["white"].items():
            times: dict[str, float] = defaultdict(float)
            work: dict[str, float] = defaultdict(float)
            for index, step in enumerate(recipe.scales[0].passes):
                for stage, (taken, operations) in _measure(step, index == 0, photo).items():
                    times[stage] += taken
                    work[stage] += operations
            total = sum(times.values())
            rates = {
                stage: f", at {work[stage] / times[stage] / sgemm:.0%}" if work[stage] else ""
                for stage in times
            }
            rows.append([preset, *(f"{times[stage] / total:.0%}{rates[stage]}" for stage in times)])
    title = (
        "Each cell gives a stage's share of the time, and then its arithmetic rate as a share of "
        f"that of `sgemm`, which is {2e-9 * sgemm:.0f} GFLOP/s on one core."
    )
    return table(["Preset", "Match", "Gather", "Estimate", "Aggregate"], rows, title)
