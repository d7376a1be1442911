"""Finding the images among files and folders."""

import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from denoise_cli.files.codecs.table import (
    RAW_REASON,
    SNIFF_BYTES,
    is_image_suffix,
    is_raw,
    sniff,
    split_name,
    why_unopened,
)
from denoise_cli.files.errors import cause_of
from denoise_cli.files.metadata.sidecars import is_sidecar

DENOISED, NOISY, SHEET = ".denoised", ".noisy", ".sweep.png"


@dataclass(frozen=True)
class Found:
    """An image, or a folder that could not be listed and why."""

    path: Path
    problem: str | None = None
    unsupported: str | None = None
    """Why it is to be skipped, aloud."""
    is_raw: bool = False
    """It is unsupported only in the commands that take no camera raw files."""


@dataclass
class Search:
    """Lists folders in name order, passing over what is hidden, is no image, or is an earlier output."""

    recursive: bool
    tag: str | None = DENOISED
    """What marks an earlier output: `a.denoised.png`, `shots.denoised/`."""
    excluded: Collection[Path] = ()
    """Real paths of folders to stay out of."""
    stays_inside: bool = False
    """Links that lead out of the folder are reported, and not followed."""
    notes: list[str] = field(default_factory=list)
    """What the user might not expect to be left out."""

    def images_in(self, folder: Path) -> list[Found]:
        images = list(self._walk(folder, [real_path(folder)]))
        if not images:
            self.notes.append(f"{folder}: no images{'' if self.recursive else '; -r looks in subfolders'}")
        return images

    def _walk(self, folder: Path, way_down: list[Path]) -> Iterator[Found]:
        try:
            names = sorted(entry.name for entry in folder.iterdir())
        except OSError as error:
            yield Found(folder, f"cannot list the folder: {cause_of(error)}")
            return
        for path in (folder / name for name in names if not name.startswith(".")):
            if self.tag and (path.name.endswith((self.tag, SHEET)) or is_tagged(path, self.tag)):
                continue
            if not is_folder(path):
                if found := _as_image(path):
                    yield self._way_out(path, way_down[0]) or found
            elif self.recursive and (real := real_path(path)) not in self.excluded:
                if refused := self._way_out(path, way_down[0]):
                    yield refused
                elif not any(above.is_relative_to(real) for above in way_down):  # a link that leads back
                    yield from self._walk(path, [*way_down, real])

    def _way_out(self, path: Path, top: Path) -> Found | None:
        if self.stays_inside and not real_path(path).is_relative_to(top):
            return Found(path, unsupported="a link out of the folder, which --in-place does not follow")
        return None


def tagged_names(path: Path, tag: str) -> list[Path]:
    """An output's name, `a.denoised.ome.tif`; then the one that version 0.1 gave it, `a.ome.denoised.tif`."""
    return [
        path.with_name(stem + tag + suffix)
        for stem, suffix in (split_name(path.name), (path.stem, path.suffix))
    ]


def is_tagged(path: Path, tag: str) -> bool:
    return path.stem.endswith(tag) or split_name(path.name)[0].endswith(tag)


def real_path(path: Path) -> Path:
    """Like `Path.resolve`, but a loop of links is left for whoever opens it to report."""
    return Path(os.path.realpath(path))


def real_place(path: Path) -> Path:
    """Its name in the real path of its folder: a link that it is itself is not followed."""
    return real_path(path.parent) / path.name


def is_folder(path: Path) -> bool:
    """Like `Path.is_dir`, but false on any error, such as a name that is too long."""
    return os.path.isdir(path)  # noqa: PTH112


def status_of(path: Path | None) -> os.stat_result | None:
    try:
        return path.stat() if path else None
    except OSError:
        return None


def is_regular(path: Path) -> bool:
    """False for a pipe or a device, which can be read only once, and for what is not there."""
    return os.path.isfile(path)  # noqa: PTH113


def _as_image(path: Path) -> Found | None:
    """A file with an image's name counts even if it is broken, so that it gets reported."""
    if is_image_suffix(path.suffix) and not is_raw(path.suffix, b""):
        return Found(path) if is_regular(path) or status_of(path) is None else None
    if is_sidecar(path) or not is_regular(path):
        return None
    try:
        with path.open("rb") as file:
            head = file.read(SNIFF_BYTES)
    except OSError:
        head = b""
    if is_raw(path.suffix, head):
        reason = RAW_REASON if head else "a camera raw file that is empty, or cannot be read"
        return Found(path, unsupported=reason, is_raw=bool(head))
    why = why_unopened(path, head)
    return Found(path, unsupported=why) if why or sniff(head) else None
