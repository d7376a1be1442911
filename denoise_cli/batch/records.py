"""The records that `--update` uses. Each result has one, which says what the result was made from.

docs/recipes.md has the format. No two results share a record file, so parallel runs need no lock. This module
does not import numpy.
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
_BULKY_REPORT_KEYS = "planes", "sigma_map"


class Settings(NamedTuple):
    """What a run's results depend on, apart from each job's own files."""

    method: str
    options: dict[str, Any]
    """The options that were given and that affect the result. A profile appears as its content."""
    mask: Path | None = None

    def spelled(self) -> dict[str, Any]:
        """Return the settings as a record stores them. They are text, so that a NaN value equals itself."""
        texts = {name: json.dumps(value, sort_keys=True) for name, value in self.options.items()}
        if "profile" in texts:
            texts["profile"] = hashlib.sha256(texts["profile"].encode()).hexdigest()
        return {"method": self.method, **texts}

    def sources_of(self, job: Job, base: Path = Path()) -> dict[str, Path]:
        """Return the files that the job's result depends on, keyed by their roles."""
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
    """This is None for a source that could not be read, such as a broken neighbouring frame."""


class Record(NamedTuple):
    settings: dict[str, Any]
    sources: dict[str, Entry]
    outputs: dict[str, Entry]
    report: Report
    release: str = __version__

    @classmethod
    def beside(cls, target: Path) -> "Record | None":
        """Read the record of `target`. Return None if it is missing, damaged or in a later format."""

        def entries(stored: dict[str, Any]) -> dict[str, Entry]:
            return {role: Entry(target.parent / it["path"], _identity(it)) for role, it in stored.items()}

        try:
            stored = json.loads(record_path(target).read_bytes())
            if stored.pop("checksum") != _checksum(stored) or stored["version"] != FORMAT_VERSION:
                return None
            files = entries(stored["sources"]), entries(stored["outputs"])
            return cls(stored["settings"], *files, dict(stored["report"]), stored["release"])
        except (OSError, ValueError, LookupError, TypeError, AttributeError, RecursionError):
            return None

    def kept_snapshots(self) -> bytes | None:
        """Return the result's saved snapshots for the HTML page, or None if they are missing or changed."""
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
            "report": {key: value for key, value in self.report.items() if key not in _BULKY_REPORT_KEYS},
        }
        return json.dumps(stored | {"checksum": _checksum(stored)}).encode() + b"\n"


def record_path(target: Path, suffix: str = ".json") -> Path:
    """Return the path of the target's record, or of the record's companion file with the given `suffix`."""
    name = target.name + suffix
    if len(os.fsencode(name)) > _LONGEST_NAME:
        name = hashlib.sha256(os.fsencode(name)).hexdigest() + suffix
    return target.parent / _FOLDER / name


def has_record(target: Path) -> bool:
    """Return whether the target has a record, even a damaged one."""
    return os.path.lexists(record_path(target))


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
