"""The rules for camera raw files: each is written to a new DNG, or is refused with a reason."""

from pathlib import Path

from denoise_cli.arguments import SampleType
from denoise_cli.batch.job import Job
from denoise_cli.files.codecs.table import FORMATS, RAW_REASON
from denoise_cli.files.discovery import is_regular, real_place
from denoise_cli.files.negatives import is_negative

SUFFIX = FORMATS["dng"].suffix


def why_options_refuse(method: str, dtype: SampleType | None, mask: Path | None) -> str | None:
    if method != "auto":
        return RAW_REASON
    if dtype or mask:
        return f"a camera raw file cannot be denoised with {'--dtype' if dtype else '--mask'}"
    return None


def why_target_refuses(job: Job) -> str | None:
    """Return why a raw source cannot be written to the job's target, or None if it can."""
    if job.replaces:
        return "a camera raw file is never replaced: leave out --in-place, and it gets a new DNG"
    if job.format not in (None, "dng") or (job.target and job.target.suffix.lower() not in ("", SUFFIX)):
        return f"a camera raw file can only be written as a {SUFFIX} file, which a raw editor then develops"
    return None


def refused(job: Job, reason: str) -> Job:
    """Return the job marked to be skipped if its source was found in a folder, or to fail if it was named."""
    unsupported, problem = (reason, None) if job.was_found else (None, reason)
    return Job(job.source, unsupported=unsupported, problem=problem, was_found=job.was_found)


def with_raws_settled(jobs: list[Job], refusal: str | None) -> list[Job]:
    """Refuse raw files that cannot be processed, and any job that would overwrite an original raw file."""
    # If two results would share a name, a named file wins over a found one, and then `a.dng` over `a.nef`.
    by_priority = sorted(
        (job for job in jobs if not job.cannot_run),
        key=lambda job: (
            job.is_raw and job.was_found,
            bool(job.source and job.source.suffix.lower() != SUFFIX),
        ),
    )
    writers, reasons = dict[str, Job](), dict[Job, str]()
    for job in by_priority:
        if job.is_raw and (reason := refusal or why_target_refuses(job)):
            reasons[job] = reason
        elif job.target and not job.replaces and is_regular(job.target) and is_negative(job.target):
            reasons[job] = f"its result would replace {job.target}, and a camera raw file is never replaced"
        elif job.target and job.is_raw:
            # Memory cards and many disks have case-insensitive file systems.
            first = writers.setdefault(str(real_place(job.target)).casefold(), job)
            if first is not job and job.was_found and first.source:
                reasons[job] = f"its result would have the same name as that of {first.source.name}"
    return [refused(job, reasons[job]) if job in reasons else job for job in jobs]
