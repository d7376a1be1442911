"""Moves a job's outputs into place, provided that its input has not changed, and writes their record.

An output "lands" when its finished temporary file takes the output's name.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from denoise_cli.arguments import Report
from denoise_cli.batch.identity import Identity, stamp_of
from denoise_cli.batch.job import Job
from denoise_cli.batch.records import Entry, Record, Settings, has_record, record_path
from denoise_cli.batch.streams import is_stream, open_live_output, open_output
from denoise_cli.files.errors import FileError, cause_of

_SNAPSHOTS = ".snapshots"


class Landing:
    """Opens one job's outputs and checks its input just before each of them lands.

    Create it before the input is read. If `settings` is given, the result gets a record.
    """

    def __init__(self, job: Job, base: Path, settings: Settings | None) -> None:
        self._job, self._base = job, base
        self._stamp = job.source and stamp_of(base / job.source)
        is_file = job.target is not None and not is_stream(base / job.target)
        self._recorded = base / job.target if settings and self._stamp and job.target and is_file else None
        self._settings = settings.spelled() if settings else {}
        sources = settings.sources_of(job, base) if settings and self._recorded else {}
        self._sources = {role: Entry(path, Identity.of(path)) for role, path in sources.items()}
        self._written: dict[str, tuple[Path, os.stat_result]] = {}
        self.stale: list[Path] = []
        """Files that describe the earlier result. They are deleted just before the new result lands."""

    def open(self, role: str, path: Path | None) -> AbstractContextManager[BinaryIO]:
        """Open an output as `open_output` does. `role` is its key in the record, such as `result`."""
        return open_output(path, self._base, self._job.make_folders, self._before_landing(role, path))

    @contextmanager
    def open_streaming(self) -> Iterator[BinaryIO]:
        """Open the target for a result of many frames.

        A pipe receives each frame as it is written. A file receives either all the frames or none.
        """
        target = self._job.target
        if target and not is_stream(self._base / target):
            with self.open("result", target) as file:
                yield file
            return
        with open_live_output(target, self._base) as file:
            yield file
        self._check_input()

    def link_warnings(self) -> list[str]:
        others = self._stamp.links - 1 if self._stamp and self._job.replaces else 0
        return [f"it had {others} other name(s) (hard links), which keep the old pixels"] * (others > 0)

    def _check_input(self) -> None:
        if (
            self._stamp
            and self._job.source
            and not self._stamp.is_same(stamp_of(self._base / self._job.source))
        ):
            raise FileError("it changed while it was being read, so its result was not saved; run this again")

    def keep_snapshots(self, content: bytes) -> None:
        """Save the snapshots beside the record. Do nothing if the result gets no record."""
        if self._recorded and self._job.target:
            path = record_path(self._job.target, _SNAPSHOTS)
            with self.open("snapshots", path) as file:
                file.write(content)

    def finish(self, report: Report, updates: bool) -> list[str]:
        """Write the record after all the outputs have landed, and return any warnings.

        A stale residual is removed only if `updates` is true.
        """
        if self._recorded is None:
            return []
        outputs = {}
        for role, (path, ours) in self._written.items():
            found = Identity.of(path)
            # Another run may have replaced the file since we wrote it.
            is_ours = found and (found.stamp.inode, found.stamp.modified) == (ours.st_ino, ours.st_mtime_ns)
            outputs[role] = Entry(path, found if is_ours else None)
        if "snapshots" not in outputs:  # Any saved snapshots show an earlier result.
            with suppress(OSError):
                record_path(self._recorded, _SNAPSHOTS).unlink()
        earlier = Record.beside(self._recorded) if updates else None
        warnings = _remove_stale_residual(earlier, outputs, self._sources)
        with open_output(record_path(self._recorded), make_folders=True) as file:
            file.write(Record(self._settings, self._sources, outputs, report).to_bytes(self._recorded))
        return warnings

    def _before_landing(self, role: str, path: Path | None) -> Callable[[BinaryIO], None]:
        def prepare(file: BinaryIO) -> None:
            self._check_input()
            if self._recorded and path and not is_stream(self._base / path):
                self._written[role] = self._base / path, os.fstat(file.fileno())
                if not has_record(self._recorded):
                    # Write an empty record now. If the process is killed before `finish`, a later `--update`
                    # then redoes the result instead of trusting its date.
                    with open_output(record_path(self._recorded), make_folders=True):
                        pass
            for stale in self.stale if role == "result" else ():
                try:
                    stale.unlink(missing_ok=True)
                except OSError as error:
                    raise FileError(
                        f"{stale} describes the earlier result, and could not be removed: {cause_of(error)}"
                    ) from error

        return prepare


def _remove_stale_residual(
    earlier: Record | None, outputs: dict[str, Entry], sources: dict[str, Entry]
) -> list[str]:
    """Remove the earlier result's residual if the result has changed, and return any warnings.

    The file is removed only if it is still the one that we wrote, and is not a source of this job. If the
    result is unchanged, the residual is kept and added to `outputs`.
    """
    if earlier is None or not (residual := earlier.outputs.get("residual")) or not residual.identity:
        return []
    old, new = (it["result"].identity for it in (earlier.outputs, outputs))
    if old and new and old.sha256 == new.sha256:
        outputs.setdefault("residual", residual)
    elif residual.identity.stamp == stamp_of(residual.path) and all(
        it.identity != residual.identity for it in sources.values()
    ):
        with suppress(OSError):
            residual.path.unlink()
            return [
                f"removed {os.path.normpath(residual.path)}, which was the residual of the earlier result"
            ]
    return []
