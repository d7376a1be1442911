"""Matching images with their references."""

import re
from dataclasses import replace
from pathlib import Path

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.discovery import DENOISED, NOISY, Search, is_folder
from denoise_cli.batch.job import Job
from denoise_cli.batch.plan import Plan, expanded, reading_job, sources_named
from denoise_cli.files.codecs.table import split_name


def plan_comparison(reference_name: str, names: list[str], recursive: bool) -> Plan:
    """A job for each image. Between two folders, an image on one side alone is a job that fails."""
    reference, *sources = sources_named([reference_name, *expanded(names)])
    search = Search(recursive, tag=None)
    folder = _References(reference, recursive) if reference and is_folder(reference) else None
    jobs = []
    for source in sources:
        if not (source and is_folder(source)):
            jobs.append(folder.pair(Job(source), None) if folder else Job(source, reference=reference))
            continue
        # A gate must not pass for want of an extra, so only what is known to be no image of ours is skipped.
        found = [
            replace(reading_job(it), reference=reference, was_found=False) for it in search.images_in(source)
        ]
        if folder:
            found = [job if job.unsupported else folder.pair(job, source) for job in found]
            found += folder.unmatched(found, source)
        jobs += found or [Job(source, problem="no images to compare")]
    return Plan(jobs, search.notes)


class _References:
    """A folder of references, found by relative name, or failing that by the name without its suffixes."""

    def __init__(self, folder: Path, recursive: bool) -> None:
        self._folder = folder
        self._paths = dict.fromkeys(
            found.path for found in Search(recursive).images_in(folder) if not found.unsupported
        )
        self._by_stem: dict[Path, list[Path]] = {}
        for path in self._paths:
            self._by_stem.setdefault(path.with_name(split_name(path.name)[0]), []).append(path)

    def pair(self, job: Job, root: Path | None) -> Job:
        if job.source is None:
            raise ArgumentError("stdin has no name to look for in a folder of references")
        namesake = self._folder / job.source.relative_to(root or job.source.parent)
        stem = split_name(namesake.name)[0]
        stem = re.sub(r"(?i)\.ome$", "", stem.removesuffix(DENOISED).removesuffix(NOISY)) or stem
        matches = [namesake] if namesake in self._paths else self._by_stem.get(namesake.with_name(stem), [])
        matches = [path for path in matches if path.suffix == namesake.suffix] or matches
        if len(matches) == 1:
            return replace(job, reference=matches[0])
        return replace(job, problem=job.problem or f"no single reference of this name in {self._folder}")

    def unmatched(self, jobs: list[Job], root: Path) -> list[Job]:
        used = {job.reference for job in jobs}
        return [
            Job(
                root / path.relative_to(self._folder),
                reference=path,
                problem=f"missing, though {path} exists",
            )
            for path in self._paths
            if path not in used
        ]
