"""Converts one picture, or a stream of concatenated ones: reads it, processes its planes and writes it."""

import io
from collections.abc import Iterable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

import numpy as np

from denoise_cli.arguments import Report
from denoise_cli.batch.job import Job
from denoise_cli.batch.mask_file import open_mask
from denoise_cli.batch.planes import PlaneLoop
from denoise_cli.batch.raws import why_options_refuse, why_target_refuses
from denoise_cli.batch.sidecars import carry_sidecars
from denoise_cli.batch.window import is_one_frame
from denoise_cli.files.atomic import check_writable
from denoise_cli.files.codecs.table import FORMATS, format_for_suffix
from denoise_cli.files.errors import FileError, naming
from denoise_cli.files.new_type import with_no_data
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.reading import open_picture
from denoise_cli.files.residual import Residual, may_be_residual_of
from denoise_cli.files.writing import check_masks, write_masks, write_picture
from denoise_cli.methods.reports import combined, with_parts
from denoise_cli.runtime.pool import part_of

if TYPE_CHECKING:
    from denoise_cli.batch.work import Conversion

# A file's progress is at the first value once it has been read, and at the second once it has been denoised.
_PROGRESS_AFTER_READ, _PROGRESS_AFTER_SOLVE = 0.02, 0.97


def convert_picture(
    work: "Conversion", source: Path | bytes, output: AbstractContextManager[BinaryIO]
) -> Report:
    pipeline, job, landing, max_pixels, progress, taker = work

    def observe(plane: Plane, result: np.ndarray) -> None:
        if residual and loop.number is not None:
            residual.add(plane, result)
        if offer and loop.number is not None:
            offer(loop.number, plane, result)

    refusal = why_options_refuse(pipeline.operation.method, pipeline.dtype, pipeline.mask)
    # The source closes first, since Windows cannot replace an open file. The target lands last.
    with (
        ExitStack() as outputs,
        open_picture(source, max_pixels, pipeline.parts, refusal or why_target_refuses(job)) as picture,
        ExitStack() as inputs,
    ):
        layout = picture.without_previews().plane_count, picture.metadata.orientation
        mask = inputs.enter_context(open_mask(pipeline.mask, pipeline.base, max_pixels, *layout))
        target = outputs.enter_context(output)
        flags_file = job.mask_out and outputs.enter_context(landing.open("mask", job.mask_out))
        mask_format = format_for_suffix(job.mask_out.suffix) or "png" if job.mask_out else None
        if mask_format:
            with naming(job.mask_out):
                check_masks(picture, mask_format)
        file_format, suffix = job.format or picture.format, job.target.suffix if job.target else ""
        is_converted = file_format != picture.format or pipeline.dtype or pipeline.quality or pipeline.strip
        offer = taker and taker.watch(picture, bool(is_converted))
        residual = outputs.enter_context(_residual(job, pipeline.base, picture))
        # Previews are kept only if the format stays the same.
        previews = picture.previews if file_format == picture.format else frozenset()
        is_frame = bool(job.before or job.after) and isinstance(source, Path) and is_one_frame(picture)
        loop = PlaneLoop(
            with_no_data(picture, pipeline.nodata),
            pipeline.operation,
            part_of(progress, _PROGRESS_AFTER_READ, _PROGRESS_AFTER_SOLVE),
            previews=previews,
            dtype=pipeline.dtype,
            neighbors=pipeline.neighbors,
            plans=pipeline.neighbors > 0,
            wants_masks=bool(job.mask_out),
            mask=mask,
            sequence=(pipeline.sequence, job, max_pixels) if is_frame else None,
        )
        notes = write_picture(
            loop.picture,
            target,
            file_format,
            loop,
            quality=pipeline.quality,
            strip=pipeline.strip,
            suffix=suffix,
            dtype=pipeline.dtype,
            keeps_size=pipeline.keeps_size,
            replaces_source=job.replaces is not None,
            provenance=pipeline.provenance if file_format == "dicom" else "",
            observe=observe,
        )
        notes += (
            carry_sidecars(job, pipeline.base, pipeline.strip, landing, outputs) + landing.link_warnings()
        )
        notes += mask.warnings if mask else []
        if mask_format and flags_file:
            masks = (_unpacked(*packed) for packed in loop.packed_masks)
            write_masks(picture, masks, flags_file, mask_format)
        if residual and job.residual:
            file = outputs.enter_context(landing.open("residual", job.residual))
            with naming(job.residual):
                residual.write(file, format_for_suffix(job.residual.suffix) or "tiff")
        copied = picture.copied_parts if file_format == picture.format else ()
        return with_parts(loop.report([*picture.warnings, *notes]), picture.parts, copied)


def convert_frames(work: "Conversion", frames: Iterable[bytes]) -> Report:
    """Convert concatenated frames. A pipe gets each one as it is finished, and a file gets all at the end."""
    job, landing = work.job, work.landing
    if job.residual:
        raise FileError("--residual cannot be used on a stream of several images; save them as files first")
    if job.mask_out or job.format not in (None, "png", "jpeg", "pnm"):
        which = "--mask-out" if job.mask_out else FORMATS[job.format or "other"].label
        raise FileError(f"{which} cannot take a stream of several images; PNG, JPEG and PNM can")
    reports: list[Report] = []
    with landing.open_streaming() as target:
        for frame in frames:
            try:
                reports.append(convert_picture(work, frame, nullcontext(buffer := io.BytesIO())))
            except FileError as error:
                raise type(error)(f"frame {len(reports) + 1}: {error}") from error
            target.write(buffer.getbuffer())
            target.flush()
    if work.taker:
        work.taker.unit, work.taker.can_be_read_back = "frame", False
    return combined(reports, [], "frame")


def _residual(job: Job, base: Path, picture: Picture) -> AbstractContextManager[Residual | None]:
    """Return a context that collects the job's residual, or that yields None if none was requested.

    A residual file that cannot be written or must not be replaced is refused now, before the work is done.
    """
    if job.residual is None:
        return nullcontext()
    if not job.make_folders:
        with naming(job.residual):
            check_writable(base / job.residual)
    name = job.source.name if job.source else None
    if job.is_residual_auto_named and not may_be_residual_of(base / job.residual, name):
        raise FileError(f"its residual would replace {job.residual}, which belongs to another picture")
    return Residual(picture, name)


def _unpacked(bits: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.unpackbits(bits, count=int(np.prod(shape))).reshape(shape).view(bool)
