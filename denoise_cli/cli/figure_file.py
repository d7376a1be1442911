"""Where a command's figure goes."""

from collections.abc import Iterable
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import path_named
from denoise_cli.batch.safety import check_picture_target
from denoise_cli.batch.streams import open_output
from denoise_cli.files.errors import FileError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_FORMATS = ("png", "jpg", "jpeg", "webp", "tif", "tiff", "pdf", "svg")


class FigureFile:
    """The file's name is checked on construction, so that a bad one is refused before any work."""

    def __init__(self, name: str, sources: Iterable[Path | None], stdout_is_free: bool = False) -> None:
        self.path = path_named(name)
        self._format = self.path.suffix.lower().removeprefix(".") if self.path else "png"
        if self._format not in _FORMATS:
            raise ArgumentError(f"a figure's name must end in .{', .'.join(_FORMATS)}; {name!r} does not")
        if self.path is None and not stdout_is_free:
            raise ArgumentError("the report and the figure cannot share stdout; name a file for the figure")
        check_picture_target(self.path, sources)
        if find_spec("matplotlib") is None:
            raise FileError("figures need matplotlib: install denoise-cli with its `plot` extra")

    def save(self, figure: "Figure") -> None:
        from denoise_cli.inspection.drawing import save

        with open_output(self.path) as file:
            save(figure, file, self._format)
