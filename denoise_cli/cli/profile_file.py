"""Where `estimate --save-profile` gathers the noise of its inputs, and writes it."""

import json
from typing import Any

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job, Outcome, path_named
from denoise_cli.batch.local import Work
from denoise_cli.batch.safety import check_picture_target
from denoise_cli.batch.streams import open_output
from denoise_cli.cli.terminal import say
from denoise_cli.files.codecs.table import format_for_suffix
from denoise_cli.runtime.pool import Progress


class ProfileFile:
    """The file's name is checked on construction, so that a bad one is refused before any work."""

    def __init__(self, name: str, jobs: list[Job]) -> None:
        self._path = path_named(name) if name else None
        # If the user forgets the name, the first image of a glob would be overwritten as the profile.
        if self._path is None or format_for_suffix(self._path.suffix):
            raise ArgumentError(f"--save-profile needs a file's name such as noise.json, not {name!r}")
        if not jobs:
            raise ArgumentError("--save-profile needs an image to measure")
        check_picture_target(self._path, (job.source for job in jobs))
        self._by_job: dict[Job, list[Any]] = {job: [] for job in jobs}

    def collecting(self, work: Work) -> Work:
        def collect(job: Job, max_pixels: int, progress: Progress) -> Outcome:
            outcome = work(job, max_pixels, progress)
            self._by_job[job] = outcome.report.pop("profiles", [])
            return outcome

        return collect

    def save(self) -> None:
        from denoise_cli.noise.profile import as_json, load_profile, merged

        files = [channels for channels in self._by_job.values() if channels]
        if not files:
            raise ArgumentError("--save-profile needs an image to measure, and all were skipped")
        if len(set(map(len, files))) > 1:
            raise ArgumentError("a profile needs images of one type and one number of channels")
        channels = [
            merged([load_profile(each) for planes in channel for each in planes])
            for channel in zip(*files, strict=True)
        ]
        if not any(profile.sigmas.any() for profile in channels):
            say(f"{self._path}: no noise was found, so this profile will change nothing", "warning")
        lines = (f"  {json.dumps(key)}: {json.dumps(value)}" for key, value in as_json(channels).items())
        with open_output(self._path) as file:
            file.write(("{\n" + ",\n".join(lines) + "\n}\n").encode())
