"""The one path of every command that turns images into images: plan, run, report."""

import threading
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from denoise_cli.arguments import ArgumentError, SampleType
from denoise_cli.batch.freshness import with_freshness
from denoise_cli.batch.job import Job, Outcome, name_of, path_named, planned_outcome
from denoise_cli.batch.local import run_here
from denoise_cli.batch.operations import Operation
from denoise_cli.batch.plan import Request, plan
from denoise_cli.batch.raws import why_options_refuse
from denoise_cli.batch.records import Settings
from denoise_cli.batch.sequence import as_sequences
from denoise_cli.cli.options import BatchOptions
from denoise_cli.cli.process import quick_imports
from denoise_cli.cli.progress import Weigh
from denoise_cli.cli.reporting import Reporter
from denoise_cli.cli.terminal import emit, say
from denoise_cli.files.discovery import DENOISED, is_regular
from denoise_cli.inspection.text import brief_report
from denoise_cli.runtime.pool import cores

if TYPE_CHECKING:
    from denoise_cli.cli.page_file import PageFile


def run_batch(
    options: BatchOptions,
    operation: Operation,
    *,
    said: dict[str, Any] | None = None,
    mask: str | None = None,
    parts: str | None = None,
    mask_out: str | None = None,
    residual: str | None = None,
    html: str | None = None,
    tag: str = DENOISED,
    dtype: SampleType | None = None,
    nodata: float | None = None,
    neighbors: int = 0,
    sequence: bool = False,
    keeps_size: bool = True,
) -> int:
    """Apply `operation` to the inputs, and return the exit code. `said` adds to its options in reports."""
    mask_path = None if mask is None else _checked_mask(mask)
    file_options = {"format": options.format, "quality": options.quality, "strip": options.strip or None}
    others = {name: value for name, value in {**(said or {}), **file_options}.items() if value is not None}
    settings = Settings(operation.method, others | operation.options, mask_path)
    request = Request(
        options.inputs,
        options.output,
        mask_out,
        options.format,
        recursive=options.recursive,
        update=options.update,
        in_place=options.in_place,
        tag=tag,
        residual=residual,
        mask=mask_path,
        page=Path(html) if html else None,
        strip=options.strip,
        raw_refusal=why_options_refuse(operation.method, dtype, mask_path),
    )
    planned = plan(request)
    if sequence:
        planned = replace(planned, jobs=as_sequences(planned.jobs, neighbors))
    if options.update:
        planned = replace(planned, jobs=with_freshness(planned.jobs, settings))
    _check_streams(planned.jobs, options)
    page = None if html is None else _page_file(html, planned.jobs)

    def show(outcome: Outcome) -> None:
        if options.dry_run:
            _show_plan(options, outcome)
        else:
            _show_result(options, len(planned.jobs), outcome)

    # The page shows the results of earlier runs too, so those are read.
    foregone = {job: _foregone_outcome(job, options.dry_run, revisits=bool(page)) for job in planned.jobs}
    pending = [job for job, outcome in foregone.items() if outcome is None]
    with Reporter(
        len(planned.jobs),
        options.run,
        show,
        planned.notes,
        given=operation.options | others | {"mask": mask},
        writes_images=True,
        weigh=_weighing(pending) if pending else None,
        keep=page.add if page else None,
    ) as reporter:
        for outcome in filter(None, foregone.values()):
            reporter.finish(outcome)
        if pending:
            _convert(
                pending,
                operation,
                options,
                reporter,
                settings=settings,
                updates=options.update,
                parts=tuple(parts.split(",")) if parts else (),
                mask=mask_path,
                dtype=dtype,
                nodata=nodata,
                neighbors=neighbors,
                keeps_size=keeps_size,
                takes_snapshots=bool(page),
            )
    if not options.dry_run:
        reporter.summarise()
    if page and options.dry_run:
        reporter.note(f"the page would be {page.path}")
    elif page:
        page.save(planned.notes)
        reporter.note(f"the page is {page.path}")
    return reporter.exit_code


def _checked_mask(name: str) -> Path:
    """Return the mask's path. Every job reads the mask, so it cannot be a pipe."""
    if (path := path_named(name)) is None or not is_regular(path):
        raise ArgumentError(f"--mask needs the name of an image file, and {name!r} is not one")
    return path


def _page_file(name: str, jobs: list[Job]) -> "PageFile":
    with quick_imports():
        from denoise_cli.cli.page_file import PageFile

    return PageFile(name, jobs)


def _weighing(jobs: list[Job]) -> Weigh:
    with quick_imports():  # Imported here, so that the progress thread does not race the worker.
        from denoise_cli.batch.effort import efforts_of

    return partial(efforts_of, jobs)


def _foregone_outcome(job: Job, dry_run: bool, revisits: bool) -> Outcome | None:
    """Return the outcome of a job that needs no work, or None if it has to run."""
    if job.cannot_run:
        return planned_outcome(job)
    if dry_run or (job.up_to_date and not revisits):
        return Outcome(job, "skipped", {"reason": "up to date" if job.up_to_date else "dry run"})
    return None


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
            if not all(job.up_to_date for job in jobs):  # The method loads while the first file is decoded.
                threading.Thread(target=_load, args=[operation], daemon=True).start()
            run_here(jobs, pipeline(), reporter, *limits)
    else:
        from denoise_cli.batch.cluster import run_on_cluster

        run_on_cluster(jobs, pipeline(base=Path.cwd()), reporter, *limits, options.scheduler)


def _load(operation: Operation) -> None:
    with quick_imports(), suppress(Exception):  # The work meets any error again, and reports it.
        operation.load()


def _route(job: Job) -> str:
    return f"{name_of(job.source)} -> " + " and ".join(map(name_of, (job.target, *job.extras.values())))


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
