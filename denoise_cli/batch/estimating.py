"""Runs the `estimate` command on one file."""

from collections import defaultdict
from typing import Any

import numpy as np

from denoise_cli.arguments import Report
from denoise_cli.batch.job import Job, Outcome, attempt
from denoise_cli.batch.operations import DenoiseAcross
from denoise_cli.batch.planes import PlaneLoop
from denoise_cli.batch.streams import readable
from denoise_cli.files.reading import open_picture
from denoise_cli.files.samples import turned_upright
from denoise_cli.runtime.pool import Progress


def estimate_file(job: Job, max_pixels: int, progress: Progress, **options: Any) -> Outcome:
    """Estimate the noise of each plane of a job's source. The options are those of `estimate`."""

    def work() -> Report:
        with open_picture(readable(job.source), max_pixels, raw_refusal=None) as stored:
            loop = PlaneLoop(
                stored.without_previews(), DenoiseAcross("estimate", options), progress, plans=True
            )
            for plane in loop.picture.planes():
                loop(plane)
            if "sigma_map" in (first := loop.reports[0]):
                upright = turned_upright(np.array(first["sigma_map"]), stored.metadata.orientation)
                first["sigma_map"] = upright.tolist()
            profiles = defaultdict[int, list[Report]](list)
            for number, report in enumerate(loop.reports if options.get("profile") else ()):
                profiles[loop.channels.indexes[number] if loop.channels else 0].append(report.pop("profile"))
            return loop.report([]) | ({"profiles": list(profiles.values())} if profiles else {})

    return attempt(job, work)
