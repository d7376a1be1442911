"""Decides which existing results `--update` may keep. This module does not import numpy."""

from dataclasses import replace
from pathlib import Path

from denoise_cli.batch.identity import Identity, stamp_of
from denoise_cli.batch.job import Job
from denoise_cli.batch.records import Record, Settings, has_record
from denoise_cli.files.discovery import is_regular
from denoise_cli.files.metadata import sidecars


def with_freshness(jobs: list[Job], settings: Settings) -> list[Job]:
    """Return the jobs, with those that are up to date marked and given the report from their record."""
    spelled = settings.spelled()
    dated = {job: is_newer_than_input(job) for job in jobs}
    # A frame without a current result may have just been moved into its folder with an old modification time,
    # so its ctime counts too.
    arrivals = {job.source: _date(job.source, or_moved=not dated[job]) for job in jobs if job.source}

    def judged(job: Job) -> Job:
        if not (job.target and dated[job]):
            return job
        if not has_record(job.target):
            others = [arrivals[path] for path in (*job.before, *job.after, *job.sample)]
            newest = max([_date(settings.mask) if settings.mask else 0, *others])
            return replace(job, up_to_date=_date(job.target) >= newest)
        record = Record.beside(job.target)
        if record and record.settings == spelled and _has_same_files(record, job, settings.sources_of(job)):
            return replace(job, up_to_date=True, earlier=record.report | {"version": record.release})
        return job

    return [judged(job) for job in jobs]


def is_newer_than_input(job: Job) -> bool:
    """Apply make's rule: every output exists, is not empty, and is no older than the input or a sidecar."""
    if job.cannot_run or not (job.source and job.target and is_regular(job.source)):
        return False
    newest = max(map(_date, (job.source, *sidecars.names_beside(job.source, job.target))))
    stamps = map(stamp_of, (job.target, *job.extras.values()))
    return all(stamp and stamp.size and stamp.modified >= newest for stamp in stamps)


def _has_same_files(record: Record, job: Job, sources: dict[str, Path]) -> bool:
    """Return whether the job's sources and outputs are the ones that the record lists.

    Files are matched by role and content, not by path, so that both inputs and results can be moved.
    """
    assert job.target
    # Extra outputs that are no longer requested are ignored. The paths of the copied sidecars come from the
    # record, which resolves them relative to the result.
    copies = {role: it.path for role, it in record.outputs.items() if role.startswith("sidecar")}
    outputs = {"result": job.target, **job.extras, **copies}
    return (
        record.sources.keys() == sources.keys()
        and outputs.keys() <= record.outputs.keys()
        and all(_is_same_source(record.sources[role].identity, path) for role, path in sources.items())
        and all(
            (it := record.outputs[role].identity) and it.is_content_of(path) for role, path in outputs.items()
        )
    )


def _is_same_source(then: Identity | None, path: Path) -> bool:
    return (
        Identity.of(path) is None
        if then is None
        else not then.is_older_than(path) and then.is_content_of(path)
    )


def _date(path: Path, or_moved: bool = False) -> int:
    return max(stamp.modified, stamp.changed * or_moved) if (stamp := stamp_of(path)) else 0
