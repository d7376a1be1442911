"""Converts a Y4M video that comes from a file or a pipe."""

from typing import TYPE_CHECKING

import numpy as np

from denoise_cli.arguments import Report
from denoise_cli.batch.mask_file import open_mask
from denoise_cli.batch.video_loop import VideoLoop
from denoise_cli.files.codecs.contract import PixelLimit
from denoise_cli.files.codecs.y4m import Header
from denoise_cli.files.discovery import status_of
from denoise_cli.files.errors import UnsupportedError
from denoise_cli.files.picture import Plane
from denoise_cli.files.stream import Stream
from denoise_cli.inspection.text import channel_heading
from denoise_cli.runtime.pool import Progress, part_of

if TYPE_CHECKING:
    from denoise_cli.batch.work import Conversion


def convert_video(work: "Conversion", stream: Stream) -> Report:
    pipeline, job, landing, max_pixels, progress, taker = work
    refused = {"another format": job.format not in (None, "y4m"), "--dtype": pipeline.dtype}
    for what, is_asked in (refused | {"--residual": job.residual, "--mask-out": job.mask_out}).items():
        if is_asked:
            raise UnsupportedError(
                f"a Y4M video is always written as the same kind of Y4M, so it cannot use {what}"
            )
    header = Header.read(stream, PixelLimit(max_pixels))
    with open_mask(pipeline.mask, pipeline.base, max_pixels) as mask_file:
        mask = mask_file.next_for((header.width, header.height), 1) if mask_file else None
    loop = VideoLoop(header, pipeline.operation, pipeline.neighbors, mask)
    status = status_of(job.source and pipeline.base / job.source)
    count = status.st_size // header.frame_bytes if status else 0

    def frame_progress(index: int) -> Progress:
        return part_of(progress, index / count, (index + 1) / count) if index < count else progress

    def observe(component: int, plane: Plane, result: np.ndarray) -> None:
        if taker:
            taker.offer(plane, result, channel=channel_heading(header.names, component), middle=count // 2)

    with landing.open_streaming() as target:
        report = loop.run(header.frames(stream), target, frame_progress, observe)
    if taker:
        taker.unit = "frame"
    report["warnings"] += [*(mask_file.warnings if mask_file else ()), *landing.link_warnings()]
    return report
