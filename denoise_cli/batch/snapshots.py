"""Takes a job's snapshots for the HTML page. A failure here gives a warning and never loses the result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from denoise_cli.batch.landing import Landing
from denoise_cli.batch.records import Record
from denoise_cli.files.errors import FileError, TooLargeError, cause_of, naming
from denoise_cli.files.new_type import with_no_data
from denoise_cli.files.picture import Picture, Plane
from denoise_cli.files.proofreading import may_change_values
from denoise_cli.files.reading import open_picture
from denoise_cli.inspection.page import storing
from denoise_cli.inspection.page.selection import Selection
from denoise_cli.inspection.page.snapshot import Snapshot
from denoise_cli.inspection.text import channel_heading
from denoise_cli.inspection.viewing import on_scale_of, upright

_READ_BACK = "read back from a lossy file, so the removed part includes the compression loss"

_Offer = Callable[[int, Plane, np.ndarray], None]
"""A callback that takes a plane's number (not counting previews), the plane and its result."""


class SnapshotTaker:
    """Collects the snapshots of one job. It is imported only by runs that make an HTML page."""

    def __init__(self) -> None:
        self.snapshots: tuple[Snapshot, ...] = ()
        self.warnings: list[str] = []
        self.is_too_large = False
        self.unit = "plane"
        self.can_be_read_back = False
        """Whether the result's file holds exactly the offered values, so that a later run can redraw them."""
        self._selection = Selection()

    def offer(
        self, source: Plane, result: np.ndarray, orientation: int = 1, channel: str = "", middle: int = 0
    ) -> None:
        if not self.warnings:
            with self._errors_as_warnings():
                self._selection.offer(source, result, orientation, channel, middle)

    def watch(self, picture: Picture, is_converted: bool) -> _Offer:
        """Return the callback that receives the planes of a picture while it is being denoised.

        `is_converted` says that the result is written as a different kind of file.
        """
        with self._errors_as_warnings():
            self.can_be_read_back = not (is_converted or may_change_values(picture))
        return self._offer_for(picture, picture.metadata.orientation)

    def _offer_for(self, picture: Picture, orientation: int) -> _Offer:
        main = picture.without_previews()
        names = _channel_of_each_plane(main)
        middle = main.plane_count // len(set(names)) // 2

        def offer(number: int, source: Plane, result: np.ndarray) -> None:
            self.offer(source, result, orientation, names[number], middle)
            if number == main.plane_count - 1 and not self.warnings:
                # Draw now, to free the memory that the writer needs.
                with self._errors_as_warnings():
                    self._selection.draw()

        return offer

    def finish(self, landing: Landing | None = None) -> None:
        """Draw the remaining snapshots. If a later run could not redraw them, save them with the record."""
        if self.warnings:
            return
        with self._errors_as_warnings():
            self.snapshots = self._selection.snapshots(self.unit)
            if landing and not self.can_be_read_back:
                landing.keep_snapshots(storing.to_bytes(self.snapshots))

    def revisit(
        self, source: Path, target: Path, nodata: float | None, parts: tuple[str, ...], max_pixels: int
    ) -> None:
        """Load the saved snapshots of an earlier run's result, or redraw them from the source and target."""
        with self._errors_as_warnings():
            record = Record.beside(target)
            if kept := record and record.kept_snapshots():
                self.snapshots = storing.from_bytes(kept)
            if self.snapshots:
                return
            with (
                open_picture(source, max_pixels, parts, raw_refusal=None) as before,
                naming(Path(target.name)),
                open_picture(target, max_pixels, parts, raw_refusal=None) as after,
            ):
                self._compare(with_no_data(before, nodata), after)

    def _compare(self, before: Picture, after: Picture) -> None:
        orientation, is_lossy = before.metadata.orientation, may_change_values(after)
        before, after = before.without_previews(), after.without_previews()
        if after.plane_count != before.plane_count:
            raise FileError(f"it has {after.plane_count} plane(s), and its input has {before.plane_count}")
        if after.metadata.orientation != orientation:
            before, after, orientation = upright(before), upright(after), 1
        offer = self._offer_for(before, orientation)
        self.unit = "frame" if before.format == "y4m" else "plane"
        for number, (old, new) in enumerate(zip(before.planes(), after.planes(), strict=True)):
            offer(number, old, on_scale_of(old, new, [], "its input"))
        self.finish()
        self.snapshots = tuple(
            replace(it, which=" · ".join(filter(None, (it.which, _READ_BACK)))) if is_lossy and it.rms else it
            for it in self.snapshots
        )

    @contextmanager
    def _errors_as_warnings(self) -> Iterator[None]:
        try:
            with np.errstate(all="ignore"):
                yield
        except Exception as error:
            self.is_too_large = isinstance(error, TooLargeError)
            self.warnings.append(f"the page has no pictures of it: {cause_of(error)}")
            self.snapshots, self._selection = (), Selection()


def _channel_of_each_plane(picture: Picture) -> list[str]:
    if channels := picture.channels():
        return [channel_heading(channels.names, index) for index in channels.indexes]
    if picture.has_layers and len(picture.parts) == picture.plane_count:
        return [f"Layer {name}" for name in picture.parts]
    return [""] * picture.plane_count
