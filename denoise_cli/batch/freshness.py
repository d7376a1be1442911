"""Which results `--update` may keep. Imports no numpy."""

from dataclasses import replace
from pathlib import Path

from denoise_cli.batch.identity import Identity, stamp_of
from denoise_cli.batch.job import Job
from denoise_cli.batch.records import Record, Settings, has_record
from denoise_cli.files.discovery import is_regular
from denoise_cli.files.metadata import sidecars


def with_freshness(jobs: list[Job], settings: Settings) -> list[Job]:
    """Each job that is up to date is marked, and gets what its record says of the result."""
    spelled = settings.spelled()
    dated = {job: is_newer_than_input(job) for job in jobs}
    # A frame that has no result yet may be new in its folder, however old its date.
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
    """Make's rule: each output is there, and no older than the input or its sidecars."""
    if job.cannot_run or not (job.source and job.target and is_regular(job.source)):
        return False
    newest = max(map(_date, (job.source, *sidecars.names_beside(job.source, job.target))))
    stamps = map(stamp_of, (job.target, *job.extras.values()))
    return all(stamp and stamp.size and stamp.modified >= newest for stamp in stamps)


def _has_same_files(record: Record, job: Job, sources: dict[str, Path]) -> bool:
    """Files are matched by their roles and contents, so that inputs and results may each be moved."""
    assert job.target
    # Extra outputs that are no longer asked for do not count, and sidecars lie beside the result.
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
