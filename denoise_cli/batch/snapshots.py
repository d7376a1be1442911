"""Getting a job's snapshot for the page. A failure to do so is a warning, and never costs the result."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from denoise_cli.files.errors import TooLargeError, cause_of, naming
from denoise_cli.files.negatives import is_raw_file
from denoise_cli.files.new_type import with_no_data
from denoise_cli.files.picture import Picture, Plane, plain_plane
from denoise_cli.files.reading import open_picture

if TYPE_CHECKING:  # Only a run that makes a page loads its modules.
    from denoise_cli.inspection.page.snapshot import Snapshot


def shown_plane(picture: Picture) -> tuple[int, str]:
    """Its index among those that are no previews, and its name. A stack's ends are often blank."""
    count = picture.without_previews().plane_count
    index = 0 if picture.has_layers else count // 2
    return index, f"plane {index + 1} of {count}" if count > 1 else ""


@dataclass
class SnapshotTaker:
    snapshot: "Snapshot | None" = None
    warnings: list[str] = field(default_factory=list)
    is_too_large: bool = False

    def take(self, source: Plane, result: np.ndarray, orientation: int, which: str) -> None:
        """Only the first call counts, so a pipe of frames shows its first."""
        from denoise_cli.inspection.page.snapshot import take_snapshot

        if not (self.snapshot or self.warnings):
            with self._forgiving():
                if developed := source.developed:
                    source, result = plain_plane(developed(source.pixels)), developed(result)
                    which = "a plain development"
                self.snapshot = take_snapshot(source, result, orientation, which)

    def name_frame(self, count: int) -> None:
        self.snapshot = self.snapshot and replace(self.snapshot, which=f"frame 1 of {count}")

    def take_from_files(
        self, source: Path, target: Path, nodata: float | None, parts: tuple[str, ...], max_pixels: int
    ) -> None:
        """For the result of an earlier run."""
        from denoise_cli.inspection.viewing import on_scale_of, open_upright

        with self._forgiving():
            if is_raw_file(target):
                with open_picture(target, max_pixels, raw_refusal=None) as picture:
                    result = next(picture.planes()).pixels
                with open_picture(source, max_pixels, raw_refusal=None) as picture:
                    return self.take(next(picture.planes()), result, picture.metadata.orientation, "")
            with open_upright(source, max_pixels, parts) as picture:
                index, which = shown_plane(picture)
                before = next(islice(with_no_data(picture, nodata).planes(), index, None))
            with naming(Path(target.name)), open_upright(target, max_pixels, parts) as picture:
                after = next(islice(picture.planes(), shown_plane(picture)[0], None))
                result = on_scale_of(before, after, [], "its input")
            self.take(before, result, 1, which)

    @contextmanager
    def _forgiving(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            self.is_too_large = isinstance(error, TooLargeError)
            self.warnings.append(f"the page has no pictures of it: {cause_of(error)}")
