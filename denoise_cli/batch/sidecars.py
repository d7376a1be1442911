"""Copies a source's sidecar files next to its result, without touching those of other pictures."""

from collections import defaultdict
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.identity import stamp_of
from denoise_cli.batch.job import Job
from denoise_cli.batch.streams import is_stream
from denoise_cli.files.discovery import is_regular, real_path, real_place
from denoise_cli.files.errors import FileError
from denoise_cli.files.metadata import sidecars

if TYPE_CHECKING:
    from denoise_cli.batch.landing import Landing


def with_sidecars_planned(jobs: list[Job], strip: bool) -> list[Job]:
    """Return the jobs with their stale and foreign sidecars listed.

    A job that would replace another picture's sidecar is marked to fail.
    """
    copies = {job: _copies_of(job, strip) for job in jobs}
    writers = defaultdict[Path, list[Job]](list)
    for job, new in [(each, new) for each in jobs for new in copies[each]]:
        for other in writers[new]:
            if _content(copies[other][new]) != _content(copies[job][new]):
                raise ArgumentError(f"the sidecars of {other.source} and {job.source} would both be {new}")
        writers[new].append(job)

    @cache
    def by_stem(folder: Path) -> dict[str, list[Path]]:
        files = defaultdict[str, list[Path]](list)
        with suppress(OSError):
            for path in folder.iterdir():
                files[path.stem].append(path)
        return files

    def other_owner(sidecar: Path, job: Job) -> Path | None:
        assert job.target
        ours = {
            real_place(it)
            for each in (job, *writers[sidecar])
            for it in (each.target, *each.extras.values())
            if it
        }
        others = (it for it in by_stem(sidecar.parent).get(job.target.stem, ()) if real_place(it) not in ours)
        return next((it for it in others if sidecars.may_belong_to(sidecar, it)), None)

    def planned(job: Job) -> Job:
        if job.cannot_run or job.target is None or job.replaces:
            return job
        for new, old in copies[job].items():
            if is_regular(new) and _content(new) != _content(old) and (owner := other_owner(new, job)):
                return replace(job, problem=f"its sidecar would replace {new}, which belongs to {owner.name}")
        strays = [
            it for it in sidecars.names_beside(job.target, job.target) if real_place(it) not in copies[job]
        ]
        kept = (
            {*map(real_place, sidecars.names_beside(job.source, job.source))} if strays and job.source else ()
        )
        ours = (it for it in strays if _was_written_with(it, job.target) and real_place(it) not in kept)
        stale = [it for it in ours if not other_owner(real_place(it), job)]
        return replace(
            job, stale_sidecars=tuple(stale), foreign_sidecars=tuple(it for it in strays if it not in stale)
        )

    return [planned(job) for job in jobs]


def carry_sidecars(job: Job, base: Path, strip: bool, landing: "Landing", outputs: ExitStack) -> list[str]:
    """Write the source's sidecars next to the result, and return any warnings.

    They are moved into place when `outputs` closes, before any file that it already holds.
    """
    if job.source is None:
        return []
    source, target = base / job.source, job.target and base / job.target
    if target is None or is_stream(target):
        names = ", ".join(sidecar.name for sidecar in sidecars.names_beside(source, source, strip))
        return (
            [f"these sidecar files were not copied, as a stream has no place for them: {names}"]
            if names
            else []
        )
    for old, new in sidecars.names_beside(source, target, strip).items():
        content = sidecars.content_for_result(old)
        is_own = real_path(old.with_suffix(old.suffix.lower())) == real_path(new)
        if not is_own or content != old.read_bytes():
            outputs.enter_context(landing.open(f"sidecar {new.name}", old if is_own else new)).write(content)
    landing.stale += [base / path for path in job.stale_sidecars]
    warnings = [f"removed {it.name}, which described the earlier result" for it in job.stale_sidecars]
    warnings += [
        f"{it.name} is not from the input, but will be read with the result" for it in job.foreign_sidecars
    ]
    if overviews := sidecars.overviews_of(target):
        warnings.append(f"{overviews.name} still shows the old pixels: build it again with gdaladdo")
    elif overviews := sidecars.overviews_of(source):
        warnings.append(f"the overviews in {overviews.name} were left behind: build new ones with gdaladdo")
    return warnings


def _copies_of(job: Job, strip: bool) -> dict[Path, Path]:
    """Return a map from each sidecar path next to the target to the source's sidecar that is copied there."""
    if job.cannot_run or job.source is None or job.target is None:
        return {}
    return {real_place(new): old for old, new in sidecars.names_beside(job.source, job.target, strip).items()}


def _was_written_with(sidecar: Path, result: Path) -> bool:
    """Return whether the sidecar was written with the result.

    Our sidecars are written before the result is moved into place, so a newer one must be the user's.
    """
    written, landed = stamp_of(sidecar), stamp_of(result)
    return bool(written and landed and written.modified <= max(landed.modified, landed.changed))


def _content(sidecar: Path) -> bytes | None:
    try:
        return sidecars.content_for_result(sidecar)
    except FileError:  # The job will hit the same error when it runs, and report it.
        return None
