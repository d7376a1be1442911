"""Decides the name of every output before anything is written."""

import glob
import os
from collections import Counter
from dataclasses import dataclass, replace
from pathlib import Path

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch import raws
from denoise_cli.batch.freshness import is_newer_than_input
from denoise_cli.batch.job import Job, path_named
from denoise_cli.batch.records import has_record
from denoise_cli.batch.safety import check_stdin, check_targets, without_repeats
from denoise_cli.batch.sidecars import with_sidecars_planned
from denoise_cli.files.codecs.table import (
    FORMATS,
    WRITABLE,
    FormatName,
    format_for_suffix,
    format_named,
    is_image_suffix,
    is_raw,
    split_name,
    without_gzip,
)
from denoise_cli.files.discovery import (
    DENOISED,
    Found,
    Search,
    is_folder,
    is_regular,
    real_path,
    status_of,
    tagged_names,
)
from denoise_cli.files.errors import cause_of
from denoise_cli.files.metadata import sidecars
from denoise_cli.files.negatives import is_raw_file
from denoise_cli.inspection.pairs import pairs_of

_EXPANDS_WILDCARDS = os.name == "nt"  # Windows shells leave wildcard expansion to the program.


@dataclass(frozen=True)
class Plan:
    jobs: list[Job]
    notes: list[str]


@dataclass(frozen=True)
class Request:
    """The paths as the user wrote them, and the flags that affect where results go."""

    inputs: list[str]
    output: str | None = None
    mask_out: str | None = None
    format: str | None = None
    recursive: bool = False
    update: bool = False
    in_place: bool = False
    tag: str = DENOISED
    residual: str | None = None
    mask: Path | None = None
    page: Path | None = None
    strip: bool = False
    raw_refusal: str | None = None
    """The reason why the other options cannot be applied to a camera raw file, if there is one."""


def plan(request: Request) -> Plan:
    """Return the jobs in order. Raises `ArgumentError` if their outputs would clash or destroy an input."""
    _check_flags(request)
    sources = sources_named(expanded(request.inputs))
    namer = _Namer(request, many=len(sources) > 1 or any(path and is_folder(path) for path in sources))
    excluded = [
        real_path(Path(name)) for name in (request.output, request.mask_out, request.residual) if name
    ]
    search = Search(request.recursive, request.tag, excluded, stays_inside=request.in_place)
    earlier = namer.earlier_outputs(sources)
    jobs, in_outputs = [], dict[Path, list[Job]]()
    for source in sources:
        if source and source in earlier:
            search.notes.append(f"{source}: skipped, as it is the output of another input")
        elif source and sidecars.is_sidecar(source) and source.with_suffix("") in sources:
            continue  # A sidecar is handled with its image. `denoise *` lists both.
        elif (
            source
            and request.update
            and len(sources) > 1
            and is_folder(source)
            and real_path(source) in excluded
        ):
            in_outputs[source] = [namer.job(it, source) for it in replace(search, notes=[]).images_in(source)]
        elif source and is_folder(source):
            jobs += [namer.job(found, source) for found in search.images_in(source)]
        else:
            jobs.append(namer.job(_looked_up(source), None))
    # A folder or a glob may include the mask and, on a second run, the HTML page. Neither is an input.
    if not_inputs := {
        real_path(it) for it in (request.mask, request.update and request.page) if it and namer.has_many
    }:
        jobs = [job for job in jobs if not (job.source and real_path(job.source) in not_inputs)]
    jobs = _with_distinct_residuals(without_repeats(jobs))
    # A second `denoise * -o clean/ --update` lists clean/ among its inputs.
    jobs += [job for found in in_outputs.values() if not _is_earlier_output(found, jobs) for job in found]
    jobs = raws.with_raws_settled([*map(_mark_if_in_place, jobs)], request.raw_refusal)
    check_targets(jobs, request.in_place, request.mask)
    return Plan(with_sidecars_planned(jobs, request.strip), search.notes)


def plan_reading(inputs: list[str], recursive: bool, are_joined: bool = False) -> Plan:
    """Plan a command that writes no images. `are_joined` means that the inputs give one combined result."""
    search, jobs = Search(recursive, tag=None), list[Job]()
    for source in sources_named(expanded(inputs)):
        if source and is_folder(source):
            jobs += map(reading_job, search.images_in(source))
        else:
            jobs.append(Job(source, problem=found.problem if (found := _looked_up(source)) else None))
    if are_joined and not all(job.is_raw or job.cannot_run for job in jobs):
        reason = "a camera raw file cannot share a profile with other pictures"
        jobs = [raws.refused(job, reason) if job.is_raw else job for job in jobs]
    return Plan(jobs, search.notes)


def plan_comparison(reference_name: str, names: list[str], recursive: bool) -> Plan:
    """Plan `compare`.

    No job is marked as found in a folder, since such a job is skipped if its format needs an optional
    dependency that is missing. A quality gate could then pass without checking the file.
    """
    reference, *sources = sources_named([reference_name, *expanded(names)])
    pairs = pairs_of(reference, sources, search := Search(recursive, tag=None))
    return Plan([Job(**vars(pair)) for pair in pairs], search.notes)


def reading_job(found: Found) -> Job:
    unsupported = None if found.is_raw else found.unsupported
    return Job(
        found.path, problem=found.problem, unsupported=unsupported, was_found=True, is_raw=found.is_raw
    )


def sources_named(inputs: list[str]) -> list[Path | None]:
    """Return the inputs' paths, with None for stdin."""
    if "" in inputs:
        # This is probably an unset shell variable, which `Path` would take for the current folder.
        raise ArgumentError("an input's name is empty")
    sources = [path_named(name) for name in inputs]
    check_stdin(sources)
    return sources


def expanded(inputs: list[str]) -> list[str]:
    """Expand wildcards in the inputs if the shell has not done so. Brackets are literal on Windows."""

    def matches(name: str) -> list[str]:
        has_wildcards = _EXPANDS_WILDCARDS and ("*" in name or "?" in name)
        return sorted(glob.glob(name.replace("[", "[[]"))) if has_wildcards else []  # noqa: PTH207

    return [match for name in inputs for match in matches(name) or [name]]


def _looked_up(source: Path | None) -> Found | None:
    if source is None:
        return None
    try:
        source.stat()
    except OSError as error:
        return Found(source, cause_of(error))
    return Found(source, is_raw=_is_raw(source))


def _is_raw(path: Path) -> bool:
    """Return whether the path is a camera raw file.

    Only a file with a raw suffix is opened, so that a long list of other files is planned quickly.
    """
    return is_raw(path.suffix, b"") and is_regular(path) and is_raw_file(path)


def _check_flags(request: Request) -> None:
    if "" in (request.output, request.mask_out, request.residual):
        raise ArgumentError("an output's name is empty")
    if request.format is not None and not format_named(request.format):
        raise ArgumentError(f"--format must be one of {', '.join(WRITABLE)}, not {request.format!r}")
    for flag, name in ("--mask-out", request.mask_out), ("--residual", request.residual):
        if name and path_named(name) is None:
            raise ArgumentError(f"{flag} needs a file or a folder, not stdout")
    if request.in_place and request.update:
        raise ArgumentError("--update cannot tell what --in-place has already done; use -o to resume runs")
    if request.in_place and None in map(path_named, request.inputs):
        raise ArgumentError("--in-place needs a file, not stdin")


class _Namer:
    def __init__(self, request: Request, many: bool) -> None:
        self._request = request
        self._format = format_named(request.format) if request.format else None
        self._output_folder = _as_folder("-o", request.output, many)
        self._mask_folder = _as_folder("--mask-out", request.mask_out, many)
        self._residual_folder = _as_folder("--residual", request.residual, many)
        self._has_folder = bool(self._output_folder or self._mask_folder or self._residual_folder)
        self.has_many = many

    def earlier_outputs(self, sources: list[Path | None]) -> set[Path]:
        """Return the sources' default outputs, which a second `denoise *.png` would list among its inputs."""
        if self._request.output or self._request.in_place:
            return set()
        return {name for source in sources if source for name in self._default_outputs(source)}

    def job(self, found: Found | None, root: Path | None) -> Job:
        """Return the job for a file found under the folder `root`, a file named directly, or stdin."""
        if found and reading_job(found).cannot_run:
            return reading_job(found)
        source = found.path if found else None
        if source is None and self._has_folder:
            raise ArgumentError("stdin has no name to use in a folder; give it alone, and name the output")
        relative = source.relative_to(root or source.parent) if source else Path()
        is_raw = bool(found and found.is_raw)
        target, file_format = self._target(source, root, relative, is_raw)
        job = Job(
            source,
            target,
            file_format,
            self._mask(relative),
            make_folders=self.has_many or self._has_folder,
            was_found=root is not None,
            is_raw=is_raw,
            residual=self._residual(relative, is_raw),
            is_residual_auto_named=self._residual_folder is not None,
        )
        if self._request.update and source and not (root or self._request.output or status_of(target)):
            older = replace(job, target=self._default_outputs(source)[-1])
            return older if is_newer_than_input(older) else job
        return job

    def _target(
        self, source: Path | None, root: Path | None, relative: Path, is_raw: bool
    ) -> tuple[Path | None, FormatName | None]:
        if self._output_folder:
            return self._output_folder / self._reformatted(relative, is_raw), self._format
        if self._request.output:
            target = path_named(self._request.output)
            return target, self._format_by_name(target, source) if target else self._format
        if source is None:
            return None, self._format
        if self._request.in_place:
            if not is_raw and self._reformatted(source, is_raw) != source:
                raise ArgumentError(f"--in-place cannot turn {source} into {self._format}; use -o")
            return source, self._format
        if root:
            return self._default_outputs(root)[0] / self._reformatted(relative, is_raw), self._format
        return self._default_outputs(source)[0], self._format

    def _default_outputs(self, source: Path) -> list[Path]:
        """Return the default output's name, followed by any name that an earlier version gave it."""
        if source.name in ("", "..") and not (source := real_path(source)).name:
            raise ArgumentError(f"{source} has no parent folder to hold the output; use -o")
        if is_folder(source):
            return [source.with_name(source.name + self._request.tag)]
        return tagged_names(self._reformatted(source, _is_raw(source)), self._request.tag)

    def _reformatted(self, path: Path, is_raw: bool) -> Path:
        if is_raw:
            return path.with_suffix(raws.SUFFIX)
        inner = without_gzip(path)
        named = format_for_suffix(inner.suffix)
        if self._format in (None, named):
            return path
        assert self._format is not None
        asked, row = "." + str(self._request.format).lower().removeprefix("."), FORMATS[self._format]
        stem = inner.stem if named or is_image_suffix(path.suffix) else path.name
        return path.with_name(stem + (asked if row.suffix_is_kind else row.suffix))

    def _format_by_name(self, target: Path, source: Path | None) -> FormatName | None:
        named = format_for_suffix(without_gzip(target).suffix)
        if named and self._format not in (None, named):
            raise ArgumentError(f"--format {self._format} contradicts the name {target}")
        if not (named or self._format) and target.suffix not in ("", source and source.suffix):
            raise ArgumentError(
                f"{target}: {target.suffix} is not a format that can be written; add --format"
            )
        return named or self._format

    def _mask(self, relative: Path) -> Path | None:
        if self._mask_folder:
            suffix = ".png" if FORMATS[format_for_suffix(relative.suffix) or "other"].is_single else ".tif"
            return self._mask_folder / relative.with_suffix(suffix)
        mask = Path(self._request.mask_out) if self._request.mask_out else None
        if mask and not FORMATS[format_for_suffix(mask.suffix) or "other"].is_lossless:
            raise ArgumentError(f"--mask-out needs the name of a lossless file, such as a .png, not {mask}")
        return mask

    def _residual(self, relative: Path, is_raw: bool) -> Path | None:
        if self._residual_folder:
            # A camera puts a JPEG of the same stem beside its raw file.
            stem, suffix = (relative.name, "") if is_raw else split_name(relative.name)
            name = stem + (".npy" if format_for_suffix(suffix) == "npy" else ".tif")
            return self._residual_folder / relative.with_name(name)
        residual = Path(self._request.residual) if self._request.residual else None
        if residual and format_for_suffix(residual.suffix) not in ("tiff", "npy"):
            raise ArgumentError(
                f"--residual needs a .tif, a .npy, or a folder that ends in /, not {residual}"
            )
        return residual


def _with_distinct_residuals(jobs: list[Job]) -> list[Job]:
    """Rename residuals that clash: those of `a.jpg` and `a.png` become `a.jpg.tif` and `a.png.tif`."""
    uses = Counter(job.residual for job in jobs)
    return [
        replace(job, residual=job.residual.with_name(job.source.name + job.residual.suffix))
        if job.source and job.residual and uses[job.residual] > 1
        else job
        for job in jobs
    ]


def _as_folder(flag: str, name: str | None, many: bool) -> Path | None:
    """Return the folder that an output's name refers to, or None if it refers to a single file."""
    if name is None:
        return None
    path = path_named(name)
    if path and (name.endswith(("/", os.sep)) or is_folder(path)):
        return path
    if many and (path is None or format_for_suffix(path.suffix) or status_of(path)):
        raise ArgumentError(f"{flag} must name a folder when there can be several images, not {name}")
    return path if many else None


def _mark_if_in_place(job: Job) -> Job:
    source, target = status_of(job.source), status_of(job.target)
    is_same = source and target and os.path.samestat(source, target)
    return replace(job, replaces=(source.st_mtime_ns, source.st_size)) if source and is_same else job


def _is_earlier_output(found: list[Job], others: list[Job]) -> bool:
    """Return whether a folder holds only results: outputs of the other jobs, or files that have records."""
    outputs = {real_path(path) for job in others for path in (job.target, *job.extras.values()) if path}
    return all(job.source and (real_path(job.source) in outputs or has_record(job.source)) for job in found)
