"""The `estimate` command."""

from dataclasses import asdict
from functools import partial
from typing import Annotated

import denoise_cli
from denoise_cli.arguments import ArgumentError, Report
from denoise_cli.batch.job import Outcome, name_of
from denoise_cli.batch.local import Work, run_here
from denoise_cli.batch.plan import plan_reading
from denoise_cli.cli.figure_file import FigureFile
from denoise_cli.cli.options import AutoOverruling, Inputs, Recursive, RunOptions, option
from denoise_cli.cli.process import quick_imports
from denoise_cli.cli.profile_file import ProfileFile
from denoise_cli.cli.reporting import Reporter
from denoise_cli.cli.terminal import emit, emit_table
from denoise_cli.inspection.text import channels_in


def estimate(
    inputs: Inputs,
    overruling: AutoOverruling,
    run: RunOptions,
    figure: Annotated[
        str | None,
        option(
            "--figure",
            metavar="FILE",
            help="Plot one image's noise against position, brightness and frequency.",
        ),
    ] = None,
    save_profile: Annotated[
        str | None,
        option(
            "--save-profile",
            metavar="FILE",
            help="Save the noise of all the inputs as one profile, for use with --profile.",
        ),
    ] = None,
    recursive: Recursive = False,
) -> int:
    """Report the noise: its level, its correlation and any impulses.

    The levels are standard deviations in the file's own values, and are the ones that `auto` uses. For a
    stack, each channel's level is the median over its planes. Add -v or --json to see every plane.

    Examples:
        denoise estimate photo.jpg --figure noise.png
        denoise estimate shots/ --json
        denoise estimate shots/ --save-profile noise.json
        denoise estimate scan.png --noise-region 0,0,96,96 --save-profile grain.json
    """
    planned = plan_reading(inputs, recursive, are_joined=save_profile is not None)
    if figure is not None and len(planned.jobs) != 1:
        raise ArgumentError(f"--figure shows one image, not {len(planned.jobs)}")
    figure_file = None if figure is None else FigureFile(figure, [planned.jobs[0].source])
    profile_file = None if save_profile is None else ProfileFile(save_profile, planned.jobs)

    def show(outcome: Outcome) -> None:
        if outcome.error:
            return
        name = name_of(outcome.job.source)
        if not run.json:
            _print(name, outcome.report)
            for number, plane in enumerate(outcome.report.get("planes", ()) if run.verbose else (), 1):
                _print(f"{name}, plane {number}", plane)
        if figure_file:
            from denoise_cli.inspection.noise_figure import draw_noise

            figure_file.save(draw_noise(name, outcome.report))

    with Reporter(len(planned.jobs), run, show, planned.notes, asdict(overruling)) as reporter:
        with quick_imports():
            from denoise_cli.batch.estimating import estimate_file

            denoise_cli.estimate  # noqa: B018  (loads it)
        work: Work = partial(
            estimate_file,
            sigma_map=figure is not None,
            profile=profile_file is not None,
            **asdict(overruling),
        )
        run_here(
            planned.jobs,
            profile_file.collecting(work) if profile_file else work,
            reporter,
            run.jobs,
            run.max_pixels,
        )
    if profile_file and not reporter.exit_code:
        profile_file.save()
    return reporter.exit_code


def _print(name: str, model: Report) -> None:
    emit(f"{name}: {model['summary']}")
    rows = [["  channel", "sigma", "darkest", "brightest", "neighbour corr.", "channel corr."]]
    for index, channel in enumerate(channels_in(model)):
        curve = model["sigma_by_brightness"][index] or [model["sigma"][index]]
        levels = [f"{level:.4g}" for level in (model["sigma"][index], curve[0], curve[-1])]
        others = [value for other, value in enumerate(model["channel_correlation"][index]) if other != index]
        shared = f"{sum(others) / len(others):.2f}" if others and "by_channel" not in model else "-"
        rows.append([f"  {channel}", *levels, f"{model['neighbor_correlation'][index]:.2f}", shared])
    emit_table(rows)
