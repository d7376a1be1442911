"""The code that all figures share: their style, and sheets of captioned pictures laid out in exact pixels."""

import logging
import math
import textwrap
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from denoise_cli.inspection.text import printable
from denoise_cli.pixels.tiles import Window

# Matplotlib would log messages about its font cache and unwritable folders, starting during its import.
logging.getLogger("matplotlib").setLevel(logging.ERROR)

import matplotlib.style  # noqa: E402
from matplotlib.figure import Figure  # noqa: E402
from matplotlib.patches import Rectangle  # noqa: E402

_DPI = 100
# These are the gap between panels, the height of a line of text and the width of a letter, in pixels.
_GAP, _LINE, _LETTER = 12, 18, 7.4
_SMALLEST_CELL, _LARGEST_CELL = 256, 1024
_BEST_COLOUR, _FRAME_COLOUR = "#00873c", "#ffd400"


def style() -> AbstractContextManager[Any]:
    """Return a context that overrides the user's Matplotlib settings and keeps `$` literal in file names."""
    return matplotlib.style.context(["default", {"text.parse_math": False, "font.size": 9.5}])


def blank_figure(width: int, height: int) -> Figure:
    """Return an empty figure of the given size in pixels."""
    return Figure((width / _DPI + 1e-6, height / _DPI + 1e-6), _DPI)  # Matplotlib rounds the size down.


def save(figure: Figure, file: BinaryIO, file_format: str) -> None:
    lossy = {"pil_kwargs": {"quality": 95}} if file_format in ("jpg", "jpeg", "webp") else {}
    with style():
        figure.savefig(file, format=file_format, dpi=_DPI, **lossy)  # type: ignore[arg-type]


def shortened(text: str, letters: int) -> str:
    """Return printable text, cut in the middle to fit, since both ends of a path or of settings matter."""
    text = printable(text)
    return text if len(text) <= letters else f"{text[: letters // 3]}…{text[-(letters - letters // 3 - 1) :]}"


@dataclass(frozen=True)
class Panel:
    """A picture with a caption above it. It is RGB from 0 to 1, or an (H, W) heat map from 0 to `hottest`."""

    picture: np.ndarray
    caption: list[str]
    hottest: float | None = None
    frame: Window | None = None
    best: bool = False


def difference(reference: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Return the absolute difference as (H, W), averaged over channels, with 0 where it is not finite."""
    with np.errstate(invalid="ignore"):
        error = np.abs(np.atleast_3d(image).astype(float) - np.atleast_3d(reference)).mean(axis=2)
    return np.nan_to_num(error, posinf=0)


def hottest(differences: list[np.ndarray]) -> float:
    """Return the top of the heat scale, chosen so that a few outliers do not darken the rest."""
    return max(float(np.percentile(values, 99.5) or values.max()) for values in differences) or 1.0


def draw_sheet(
    title: str, rows: list[list[Panel | None]], cell_width: int | None = None, note: str = ""
) -> Figure:
    """Draw panels in a grid above a note. Without `cell_width`, small ones are enlarged by a whole factor."""
    panels = [[panel for panel in row if panel] for row in rows]
    shape = panels[0][0].picture.shape
    cell = cell_width or min(shape[1] * math.ceil(_SMALLEST_CELL / max(shape[:2])), _LARGEST_CELL)
    pitch = max(cell, _SMALLEST_CELL) + _GAP
    heads = [_LINE * max(len(panel.caption) for panel in row) + 4 for row in panels]
    bodies = [max(_drawn_size(panel, cell)[1] for panel in row) for row in panels]
    width = _GAP + pitch * max(map(len, rows))
    note_lines = textwrap.wrap(note, int((width - 2 * _GAP) / _LETTER))
    height = (
        _LINE
        + 2 * _GAP
        + sum(heads)
        + sum(bodies)
        + _GAP * len(rows)
        + _LINE * len(note_lines)
        + _GAP * bool(note)
    )
    with style():
        figure = blank_figure(width, height)

        def write(text: str, left: int, top: int, room: int, colour: str = "black") -> None:
            place = left / width, 1 - (top + _LINE - 4) / height
            figure.text(*place, shortened(text, int(room / _LETTER)), color=colour)

        write(title, _GAP, _GAP, width - 2 * _GAP, "#555555")
        top = _LINE + 2 * _GAP
        for row, head, body in zip(rows, heads, bodies, strict=True):
            for left, panel in zip(range(_GAP, width, pitch), row, strict=False):
                if panel is None:
                    continue
                for index, line in enumerate(panel.caption):
                    write(
                        line, left, top + index * _LINE, pitch - _GAP, _BEST_COLOUR if panel.best else "black"
                    )
                across, down = _drawn_size(panel, cell)
                box = left / width, 1 - (top + head + down) / height, across / width, down / height
                _draw_picture(figure.add_axes(box), panel, enlarged=across >= panel.picture.shape[1])
            top += head + body + _GAP
        for index, line in enumerate(note_lines):
            write(line, _GAP, top + index * _LINE, width - 2 * _GAP, "#555555")
    return figure


def _drawn_size(panel: Panel, cell: int) -> tuple[int, int]:
    height, width = panel.picture.shape[:2]
    zoom = min(cell / width, _LARGEST_CELL / height)
    zoom = math.floor(zoom) if zoom >= 2 else zoom  # A whole factor keeps all the pixels the same size.
    return max(1, round(width * zoom)), max(1, round(height * zoom))


def _draw_picture(axes: Any, panel: Panel, enlarged: bool) -> None:
    heat = {} if panel.hottest is None else {"cmap": "hot", "vmin": 0, "vmax": panel.hottest}
    axes.imshow(panel.picture, aspect="auto", interpolation="nearest" if enlarged else "antialiased", **heat)
    axes.set_axis_off()
    if panel.frame:
        corner = panel.frame.left - 0.5, panel.frame.top - 0.5
        axes.add_patch(Rectangle(corner, *panel.frame.shape[::-1], fill=False, color=_FRAME_COLOUR))
    if panel.best:
        border: dict[str, Any] = {"color": _BEST_COLOUR, "linewidth": 4, "clip_on": False, "zorder": -1}
        axes.add_patch(Rectangle((0, 0), 1, 1, transform=axes.transAxes, **border))
