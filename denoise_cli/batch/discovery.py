"""Finding the images among files and folders."""

import os
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from denoise_cli.files.codecs.table import RAW_SUFFIXES, SNIFF_BYTES, format_for_suffix, sniff
from denoise_cli.files.errors import cause_of

DENOISED, NOISY, SHEET = ".denoised", ".noisy", ".sweep.png"


@dataclass(frozen=True)
class Found:
    """An image, or a folder that could not be listed and why."""

    path: Path
    problem: str | None = None


@dataclass
class Search:
    """Lists folders in name order, passing over what is hidden, is no image, or is an earlier output."""

    recursive: bool
    tag: str | None = DENOISED
    """What marks an earlier output: `a.denoised.png`, `shots.denoised/`."""
    excluded: Collection[Path] = ()
    """Real paths of folders to stay out of."""
    notes: list[str] = field(default_factory=list)
    """What the user might not expect to be left out."""

    def images_in(self, folder: Path) -> list[Found]:
        files = list(self._walk(folder, [real_path(folder)]))
        raw = sum(_is_raw(found.path) for found in files)
        images = [found for found in files if found.problem or _is_image(found.path)]
        if raw:
            self.notes.append(f"{folder}: passed over {raw} camera raw file(s); develop them first")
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
            if self.tag and (path.name.endswith((self.tag, SHEET)) or path.stem.endswith(self.tag)):
                continue
            if not is_folder(path):
                yield Found(path)
            elif self.recursive and (real := real_path(path)) not in self.excluded:
                leads_back = any(above.is_relative_to(real) for above in way_down)
                yield from () if leads_back else self._walk(path, [*way_down, real])


def real_path(path: Path) -> Path:
    """Like `Path.resolve`, but a loop of links is left for whoever opens it to report."""
    return Path(os.path.realpath(path))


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


def _is_raw(path: Path) -> bool:
    return path.suffix.lower() in RAW_SUFFIXES


def _is_image(path: Path) -> bool:
    """A file with an image's name counts even if it is broken, so that it gets reported."""
    if format_for_suffix(path.suffix):
        return is_regular(path) or status_of(path) is None
    if _is_raw(path) or not is_regular(path):
        return False
    try:
        with path.open("rb") as file:
            return sniff(file.read(SNIFF_BYTES)) is not None
    except OSError:
        return False
