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
    """An image that was found, or a folder that could not be listed, with the reason in `problem`."""

    path: Path
    problem: str | None = None
    unsupported: str | None = None
    """The reason to report for skipping the file."""
    is_raw: bool = False
    """Whether it is a camera raw file, which only some commands support."""


@dataclass
class Search:
    """Lists the images in folders in name order, ignoring hidden files and earlier outputs."""

    recursive: bool
    tag: str | None = DENOISED
    """The part of a name that marks an earlier output, as in `a.denoised.png` or `shots.denoised/`."""
    excluded: Collection[Path] = ()
    """The real paths of the folders that must not be searched."""
    stays_inside: bool = False
    """Whether links that lead out of the folder are reported instead of followed."""
    notes: list[str] = field(default_factory=list)
    """Messages about omissions that might surprise the user."""

    def images_in(self, folder: Path) -> list[Found]:
        images = list(self._walk(folder, [real_path(folder)]))
        if not images:
            self.notes.append(f"{folder}: no images{'' if self.recursive else '; -r looks in subfolders'}")
        return images

    def _walk(self, folder: Path, ancestors: list[Path]) -> Iterator[Found]:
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
                    yield self._refusal_if_outside(path, ancestors[0]) or found
            elif self.recursive and (real := real_path(path)) not in self.excluded:
                if refused := self._refusal_if_outside(path, ancestors[0]):
                    yield refused
                # Skip a link that loops back.
                elif not any(above.is_relative_to(real) for above in ancestors):
                    yield from self._walk(path, [*ancestors, real])

    def _refusal_if_outside(self, path: Path, top: Path) -> Found | None:
        if self.stays_inside and not real_path(path).is_relative_to(top):
            return Found(path, unsupported="a link out of the folder, which --in-place does not follow")
        return None


def tagged_names(path: Path, tag: str) -> list[Path]:
    """Return the output name (`a.denoised.ome.tif`), then its version 0.1 form (`a.ome.denoised.tif`)."""
    return [
        path.with_name(stem + tag + suffix)
        for stem, suffix in (split_name(path.name), (path.stem, path.suffix))
    ]


def is_tagged(path: Path, tag: str) -> bool:
    return path.stem.endswith(tag) or split_name(path.name)[0].endswith(tag)


def real_path(path: Path) -> Path:
    """Like `Path.resolve`, but a loop of links raises no error until the path is opened."""
    return Path(os.path.realpath(path))


def real_place(path: Path) -> Path:
    """Resolve the links in the path's folder, but do not follow the path itself if it is a link."""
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
    """Return False for a missing file, and for a pipe or a device, which can be read only once."""
    return os.path.isfile(path)  # noqa: PTH113


def _as_image(path: Path) -> Found | None:
    """Return a `Found` if the file is an image or is named like one, so that a broken image is reported."""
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
