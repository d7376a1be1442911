"""The `compare` command."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any

import typer

from denoise_cli.arguments import ArgumentError, Report
from denoise_cli.batch.job import Job, Outcome, attempt, name_of
from denoise_cli.batch.local import run_here
from denoise_cli.batch.plan import plan_comparison
from denoise_cli.batch.streams import readable
from denoise_cli.cli.figure_file import FigureFile
from denoise_cli.cli.options import Crop, Recursive, RunOptions, number, option, option_group
from denoise_cli.cli.reporting import Reporter
from denoise_cli.cli.terminal import emit_table
from denoise_cli.files.errors import FileError, naming
from denoise_cli.inspection.text import brief_scores, score_cells
from denoise_cli.runtime.pool import Progress

_MOST_IN_FIGURE = 8

Read = Callable[[Path | None], Path | bytes]


@option_group
class Gate:
    min_psnr: Annotated[
        float | None, number("--min-psnr", help="Exit with 1 if an image's PSNR, in dB, is below this.")
    ] = None
    min_ssim: Annotated[
        float | None, number("--min-ssim", help="Exit with 1 if an image's SSIM is below this.")
    ] = None

    def judge(self, outcome: Outcome) -> Outcome:
        misses = [
            f"{metric.upper()} {outcome.report[metric]:.6g} is below --min-{metric} {bar:g}"
            for metric, bar in (("psnr", self.min_psnr), ("ssim", self.min_ssim))
            if outcome.status == "ok" and bar is not None and not outcome.report[metric] >= bar
        ]
        return replace(outcome, status="error", error="; ".join(misses)) if misses else outcome


def compare(
    reference: Annotated[
        str, typer.Argument(metavar="REFERENCE", help="The reference image, or a folder of them.")
    ],
    images: Annotated[
        list[str], typer.Argument(metavar="IMAGE...", help="The images or folders to score. Use - for stdin.")
    ],
    gate: Gate,
    run: RunOptions,
    figure: Annotated[
        str | None,
        option(
            "--figure",
            metavar="FILE",
            help="Save a figure of the images, an enlarged crop and the differences.",
        ),
    ] = None,
    crop: Crop = None,
    data_range: Annotated[
        float | None,
        number(
            "--data-range",
            positive=True,
            help="The range from black to white, for PSNR and SSIM. The default is an integer type's full "
            "range. For floats it is 1, or the reference's range if that is wider.",
        ),
    ] = None,
    recursive: Recursive = False,
) -> int:
    """Score images against a reference by PSNR, SSIM and MAE, for example in CI.

    The images of two folders are matched by name, whatever their format, and an image without a match is an
    error. Samples that are transparent or missing in the reference are ignored. Samples that are missing
    only in the image count as wrong by the whole range. MAE is in the reference's units. In JSON, the psnr
    of identical images is null.

    Examples:
        denoise compare truth.png clean.png --min-psnr 35
        denoise compare truth.png noisy.png clean.png --figure sides.png
        denoise compare truth/ clean/ -r --json
    """
    if (gate.min_ssim or 0) > 1:
        raise ArgumentError(f"--min-ssim must be at most 1, not {gate.min_ssim:g}")
    planned = plan_comparison(reference, images, recursive)
    figure_file = None if figure is None else _figure_file(figure, planned.jobs)
    from denoise_cli.inspection.scoring import score_files

    read, outcomes = cache(readable), dict[Job, Outcome]()
    if not (first := planned.jobs[0]).problem:
        with suppress(FileError):  # Each job reports it.
            read(first.reference)  # It may be a pipe, which threads must not race for.

    def work(job: Job, max_pixels: int, progress: Progress) -> Outcome:
        def scores() -> Report:
            with naming(job.reference):
                truth = read(job.reference)
            report = score_files(job.reference, truth, read(job.source), data_range, max_pixels, progress)
            return {"reference": name_of(job.reference), **report}

        return gate.judge(attempt(job, scores))

    given = {**asdict(gate), "data_range": data_range}
    with Reporter(
        len(planned.jobs), run, lambda it: outcomes.update({it.job: it}), planned.notes, given
    ) as reporter:
        run_here(planned.jobs, work, reporter, run.jobs, run.max_pixels)
    scored = [outcomes[job] for job in planned.jobs if job in outcomes and outcomes[job].report]
    if scored and not run.json:
        _print_table(scored)
    if scored and figure_file:
        figure_file.save(_draw(scored, read, crop, run.max_pixels))
    return reporter.exit_code


def _figure_file(name: str, jobs: list[Job]) -> FigureFile:
    if len(jobs) > _MOST_IN_FIGURE or len({job.reference for job in jobs}) > 1:
        raise ArgumentError(f"--figure shows one reference and at most {_MOST_IN_FIGURE} images")
    return FigureFile(name, [jobs[0].reference, *(job.source for job in jobs)])


def _print_table(outcomes: list[Outcome]) -> None:
    rows = [
        (name_of(it.job.source), [it.report[metric] for metric in ("psnr", "ssim", "mae")]) for it in outcomes
    ]
    if len({outcome.job.reference for outcome in outcomes}) > 1:
        rows.append(("mean", [sum(row[1][column] for row in rows) / len(rows) for column in range(3)]))
    emit_table([["image", "PSNR", "SSIM", "MAE"], *([name, *score_cells(*scores)] for name, scores in rows)])


def _draw(outcomes: list[Outcome], read: Read, crop: str | None, max_pixels: int) -> Any:
    from denoise_cli.inspection.comparison_figure import draw_comparison
    from denoise_cli.inspection.tone import Tone
    from denoise_cli.inspection.viewing import middle_plane, on_scale_of

    path = outcomes[0].job.reference
    reference, which = middle_plane(read(path), max_pixels)

    def shown(outcome: Outcome) -> Any:
        return on_scale_of(reference, middle_plane(read(outcome.job.source), max_pixels)[0], [])

    furthest = min(outcomes, key=lambda outcome: outcome.report["psnr"])
    noisiest = shown(furthest)

    def columns() -> Iterator[tuple[Any, list[str]]]:
        for outcome in outcomes:
            scores = brief_scores(outcome.report["psnr"], outcome.report["ssim"])
            yield noisiest if outcome is furthest else shown(outcome), [name_of(outcome.job.source), scores]

    tone = Tone.of(reference, noisiest)
    return draw_comparison(reference.pixels, name_of(path) + which, columns(), crop, tone)
