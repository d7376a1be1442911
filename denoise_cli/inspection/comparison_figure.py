"""Draws images beside their reference: whole, zoomed in, and as heat maps of the differences."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from denoise_cli.inspection.crops import choose_crop, crop_text
from denoise_cli.inspection.drawing import Panel, difference, draw_sheet, hottest
from denoise_cli.inspection.tone import Tone
from denoise_cli.pixels.tiles import Window

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CELL, _ZOOM = 384, 4


def draw_comparison(
    reference: np.ndarray,
    name: str,
    images: Iterable[tuple[np.ndarray, list[str]]],
    crop: str | None,
    tone: Tone,
) -> "Figure":
    """Draw a column for the reference and one for each (image, caption). Only thumbnails stay in memory."""
    zoomed = choose_crop(reference, crop, _CELL // _ZOOM)
    crop_tone = tone.for_crop(zoomed)
    step = math.ceil(max(reference.shape[:2]) / (3 * _CELL))
    frame = Window(*(edge // step for edge in zoomed))
    wholes: list[Panel | None] = []
    details: list[Panel | None] = []

    def add_column(image: np.ndarray, caption: list[str]) -> None:
        wholes.append(Panel(tone(image[::step, ::step]), caption, frame=frame))
        details.append(Panel(crop_tone(image[zoomed.slices]), [f"crop {crop_text(zoomed)}"]))

    add_column(reference, [name, "reference"])
    differences = []
    for image, caption in images:
        add_column(image, caption)
        differences.append(difference(reference[::step, ::step], image[::step, ::step]))
    top = hottest(differences)
    heat = [Panel(values, [f"difference: black 0, white {top:.3g}"], top) for values in differences]
    rows = [wholes, details, [None, *heat]]
    note = tone.stretch.description
    if crop_tone.stretch != tone.stretch:
        note = f"Whole pictures. {note}. Crops. {crop_tone.stretch.description}."
    return draw_sheet(f"Compared with {name}", rows, _CELL, note)
