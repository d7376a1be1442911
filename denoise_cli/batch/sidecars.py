"""Putting a source's sidecar files beside its result."""

from contextlib import ExitStack
from pathlib import Path

from denoise_cli.batch.job import Job
from denoise_cli.batch.streams import open_output
from denoise_cli.files.discovery import is_regular, real_path, status_of
from denoise_cli.files.metadata import sidecars


def carry_sidecars(job: Job, base: Path, strip: bool, outputs: ExitStack) -> list[str]:
    """They land when `outputs` closes, before any file that it holds already. Returns warnings."""
    if job.source is None:
        return []
    source, target = base / job.source, job.target and base / job.target
    if target is None or (status_of(target) and not is_regular(target)):
        names = ", ".join(sidecar.name for sidecar in sidecars.names_beside(source, source, strip))
        return [f"left behind, as a stream has no place for them: {names}"] if names else []
    for old, new in sidecars.names_beside(source, target, strip).items():
        content = sidecars.content_for_result(old)
        is_own = real_path(old.with_suffix(old.suffix.lower())) == real_path(new)
        if not is_own or content != old.read_bytes():
            outputs.enter_context(open_output(old if is_own else new)).write(content)
    if overviews := sidecars.overviews_of(target):
        return [f"{overviews.name} still shows the old pixels: build it again with gdaladdo"]
    overviews = sidecars.overviews_of(source)
    return (
        [f"the overviews in {overviews.name} were left behind: build new ones with gdaladdo"]
        if overviews
        else []
    )
