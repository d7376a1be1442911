"""The records of `--update`, one for each result, which say what it was made from. Imports no numpy.

docs/recipes.md has the format. No two results share a file, so parallel runs need no lock.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any, NamedTuple

from denoise_cli import __version__
from denoise_cli.arguments import Report
from denoise_cli.batch.identity import Identity, Stamp
from denoise_cli.batch.job import Job
from denoise_cli.files.discovery import real_path, real_place
from denoise_cli.files.metadata import sidecars

FORMAT_VERSION = 1
_FOLDER = ".denoise"
_LONGEST_NAME = 255
_BULKY = "planes", "sigma_map"


class Settings(NamedTuple):
    """What a run's results depend on, apart from each job's own files."""

    method: str
    options: dict[str, Any]
    """Those that were given and affect the result. A profile stands here as its content."""
    mask: Path | None = None

    def spelled(self) -> dict[str, Any]:
        """As a record holds them. As text, even a no-data value of NaN equals itself."""
        texts = {name: json.dumps(value, sort_keys=True) for name, value in self.options.items()}
        if "profile" in texts:
            texts["profile"] = hashlib.sha256(texts["profile"].encode()).hexdigest()
        return {"method": self.method, **texts}

    def sources_of(self, job: Job, base: Path = Path()) -> dict[str, Path]:
        """By their roles."""
        assert job.source
        source = base / job.source
        sources = {"input": source} | ({"mask": base / self.mask} if self.mask else {})
        for role, paths in ("before", job.before), ("after", job.after), ("sample", job.sample):
            sources |= {f"{role} {number}": base / path for number, path in enumerate(paths, 1)}
        for path in sidecars.names_beside(source, source, self.options.get("strip", False)):
            sources[f"sidecar {path.name.removeprefix(source.stem)}"] = path
        return sources


class Entry(NamedTuple):
    path: Path
    identity: Identity | None
    """None for a source that could not be read, such as a broken neighbour."""


class Record(NamedTuple):
    settings: dict[str, Any]
    sources: dict[str, Entry]
    outputs: dict[str, Entry]
    report: Report
    release: str = __version__

    @classmethod
    def beside(cls, target: Path) -> "Record | None":
        """None if there is none, or it is damaged or of a later format."""

        def entries(stored: dict[str, Any]) -> dict[str, Entry]:
            return {role: Entry(target.parent / it["path"], _identity(it)) for role, it in stored.items()}

        try:
            stored = json.loads(place_for(target).read_bytes())
            if stored.pop("checksum") != _checksum(stored) or stored["version"] != FORMAT_VERSION:
                return None
            files = entries(stored["sources"]), entries(stored["outputs"])
            return cls(stored["settings"], *files, dict(stored["report"]), stored["release"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return None

    def kept_snapshots(self) -> bytes | None:
        """The pictures that were drawn of the result for a page, if their file is still the same."""
        entry = self.outputs.get("snapshots")
        is_same = entry and entry.identity and entry.identity.is_content_of(entry.path)
        return entry.path.read_bytes() if entry and is_same else None

    def to_bytes(self, target: Path) -> bytes:
        def entries(files: dict[str, Entry]) -> dict[str, Any]:
            return {
                role: {"path": _relative(path, target.parent)}
                | ({"sha256": it.sha256, **it.stamp._asdict()} if it else {})
                for role, (path, it) in files.items()
            }

        stored = {
            "version": FORMAT_VERSION,
            "release": self.release,
            "settings": self.settings,
            "sources": entries(self.sources),
            "outputs": entries(self.outputs),
            "report": {key: value for key, value in self.report.items() if key not in _BULKY},
        }
        return json.dumps(stored | {"checksum": _checksum(stored)}).encode() + b"\n"


def place_for(target: Path, suffix: str = ".json") -> Path:
    """Of its record, or of the file with that `suffix` that goes with the record."""
    name = target.name + suffix
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = hashlib.sha256(os.fsencode(name)).hexdigest() + suffix
    return target.parent / _FOLDER / name


def has_record(target: Path) -> bool:
    """A damaged one counts too."""
    return os.path.lexists(place_for(target))


def _identity(stored: dict[str, Any]) -> Identity | None:
    return (
        Identity(Stamp(*(int(stored[name]) for name in Stamp._fields)), stored["sha256"])
        if "sha256" in stored
        else None
    )


def _checksum(stored: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(stored).encode()).hexdigest()


def _relative(path: Path, folder: Path) -> str:
    place = real_place(path)
    try:
        return Path(os.path.relpath(place, real_path(folder))).as_posix()
    except ValueError:  # It is on another drive.
        return place.as_posix()
