"""Putting a job's outputs in place: only while its input is the file that was read, and with their record."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from denoise_cli.arguments import Report
from denoise_cli.batch.identity import Identity, stamp_of
from denoise_cli.batch.job import Job
from denoise_cli.batch.records import Entry, Record, Settings, has_record, place_for
from denoise_cli.batch.streams import is_stream, open_live_output, open_output
from denoise_cli.files.errors import FileError, cause_of

_SNAPSHOTS = ".snapshots"


class Landing:
    """Make it before the input is read. With `settings`, the result gets a record."""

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
        """Files that describe the earlier result. They go as the new one lands."""

    def open(self, role: str, path: Path | None) -> AbstractContextManager[BinaryIO]:
        """As `open_output`. The role is `result`, or names another output in the record."""
        return open_output(path, self._base, self._job.make_folders, self._before_landing(role, path))

    @contextmanager
    def open_flowing(self) -> Iterator[BinaryIO]:
        """For a result of many frames. A pipe gets each as it is written, and a file all or none."""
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
        """With the record, if there is to be one."""
        if self._recorded and self._job.target:
            path = place_for(self._job.target, _SNAPSHOTS)
            with self.open("snapshots", path) as file:
                file.write(content)

    def finish(self, report: Report, updates: bool) -> list[str]:
        """Write the record, once all outputs have landed. Only an update tidies up. Returns warnings."""
        if self._recorded is None:
            return []
        outputs = {}
        for role, (path, ours) in self._written.items():
            found = Identity.of(path)
            # Another run may have put its own result there since.
            is_ours = found and (found.stamp.inode, found.stamp.modified) == (ours.st_ino, ours.st_mtime_ns)
            outputs[role] = Entry(path, found if is_ours else None)
        if "snapshots" not in outputs:  # Any that are there show an earlier result.
            with suppress(OSError):
                place_for(self._recorded, _SNAPSHOTS).unlink()
        earlier = Record.beside(self._recorded) if updates else None
        warnings = _without_stale_residual(earlier, outputs, self._sources)
        with open_output(place_for(self._recorded), make_folders=True) as file:
            file.write(Record(self._settings, self._sources, outputs, report).to_bytes(self._recorded))
        return warnings

    def _before_landing(self, role: str, path: Path | None) -> Callable[[BinaryIO], None]:
        def prepare(file: BinaryIO) -> None:
            self._check_input()
            if self._recorded and path and not is_stream(self._base / path):
                self._written[role] = self._base / path, os.fstat(file.fileno())
                if not has_record(self._recorded):
                    # If we are killed before `finish`, this keeps the result from going by its date.
                    with open_output(place_for(self._recorded), make_folders=True):
                        pass
            for stale in self.stale if role == "result" else ():
                try:
                    stale.unlink(missing_ok=True)
                except OSError as error:
                    raise FileError(
                        f"{stale} describes the earlier result, and stays: {cause_of(error)}"
                    ) from error

        return prepare


def _without_stale_residual(
    earlier: Record | None, outputs: dict[str, Entry], sources: dict[str, Entry]
) -> list[str]:
    """Remove the residual of a result that is no more, if it is the very file that we wrote and no source."""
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
