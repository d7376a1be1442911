"""The one path of every command that turns images into images: plan, run, report."""

import threading
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from denoise_cli.arguments import ArgumentError, SampleType
from denoise_cli.batch.job import Job, Outcome, name_of, planned_outcome
from denoise_cli.batch.local import run_here
from denoise_cli.batch.operations import Operation
from denoise_cli.batch.plan import Request, plan
from denoise_cli.batch.sequence import as_sequences
from denoise_cli.cli.options import BatchOptions
from denoise_cli.cli.process import quick_imports
from denoise_cli.cli.reporting import Reporter
from denoise_cli.cli.terminal import emit, say
from denoise_cli.files.discovery import DENOISED
from denoise_cli.inspection.text import brief_report
from denoise_cli.runtime.pool import cores


def run_batch(
    options: BatchOptions,
    operation: Operation,
    *,
    mask_out: str | None = None,
    tag: str = DENOISED,
    dtype: SampleType | None = None,
    nodata: float | None = None,
    neighbors: int = 0,
    sequence: bool = False,
    keeps_size: bool = True,
) -> int:
    """Apply `operation` to the inputs, and return the exit code."""
    flags = options.recursive, options.update, options.in_place
    planned = plan(Request(options.inputs, options.output, mask_out, options.format, *flags, tag))
    if sequence:
        planned = replace(planned, jobs=as_sequences(planned.jobs, neighbors))
    _check_streams(planned.jobs, options)
    show = (
        partial(_show_plan, options) if options.dry_run else partial(_show_result, options, len(planned.jobs))
    )
    with Reporter(len(planned.jobs), options.run, show, planned.notes, writes_images=True) as reporter:
        pending = []
        for job in planned.jobs:
            if job.cannot_run:
                reporter.finish(planned_outcome(job))
            elif job.up_to_date or options.dry_run:
                reporter.finish(
                    Outcome(job, "skipped", {"reason": "up to date" if job.up_to_date else "dry run"})
                )
            else:
                pending.append(job)
        if pending:
            _convert(
                pending,
                operation,
                options,
                reporter,
                dtype=dtype,
                nodata=nodata,
                neighbors=neighbors,
                keeps_size=keeps_size,
            )
    if not options.dry_run:
        reporter.summarise()
    return reporter.exit_code


def _check_streams(jobs: list[Job], options: BatchOptions) -> None:
    for job in (job for job in jobs if not job.cannot_run):
        if job.target is None and options.run.json:
            raise ArgumentError("--json and the image cannot share stdout; name a file with -o")
        if options.scheduler is not None and None in (job.source, job.target):
            raise ArgumentError("--scheduler needs files on shared storage, not stdin or stdout")


def _convert(
    jobs: list[Job], operation: Operation, options: BatchOptions, reporter: Reporter, **settings: Any
) -> None:
    with quick_imports():
        from denoise_cli.batch.work import Pipeline

    pipeline = partial(Pipeline, operation, quality=options.quality, strip=options.strip, **settings)
    limits = options.run.jobs, options.run.max_pixels
    if options.scheduler is None:
        with cores(options.run.jobs):
            # Numba loads while the first file is decoded.
            threading.Thread(target=_load, args=[operation], daemon=True).start()
            run_here(jobs, pipeline(), reporter, *limits)
    else:
        from denoise_cli.batch.cluster import run_on_cluster

        run_on_cluster(jobs, pipeline(base=Path.cwd()), reporter, *limits, options.scheduler)


def _load(operation: Operation) -> None:
    with quick_imports(), suppress(Exception):  # The work meets any error again, and reports it.
        operation.load()


def _route(job: Job) -> str:
    return f"{name_of(job.source)} -> {name_of(job.target)}" + (f" and {job.mask}" if job.mask else "")


def _show_plan(options: BatchOptions, outcome: Outcome) -> None:
    if not (outcome.error or options.run.json):
        emit(_route(outcome.job) + (" (up to date)" if outcome.job.up_to_date else ""))


def _show_result(options: BatchOptions, total: int, outcome: Outcome) -> None:
    report, verbose = outcome.report, options.run.verbose
    if options.run.quiet or outcome.error:
        return
    if outcome.status == "skipped":
        if verbose or total == 1:  # a batch's summary counts them
            say(f"{name_of(outcome.job.source)}: skipped, {report['reason']}")
        return
    summary = f": {report['summary']}" if "summary" in report else ""
    say(f"{_route(outcome.job)}{summary} ({outcome.seconds:.2f} s)")
    if verbose:
        planes = report.get("planes", [report])
        for number, plane in enumerate(planes, 1):
            settings = brief_report(plane)
            say(f"  plane {number}: {settings}" if len(planes) > 1 else f"  {settings}")
