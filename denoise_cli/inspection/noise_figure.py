"""Draws a noise model as three plots: its level by position, by brightness and by frequency."""

from typing import TYPE_CHECKING

import numpy as np

from denoise_cli.arguments import Report
from denoise_cli.inspection.drawing import blank_figure, shortened, style
from denoise_cli.inspection.text import channels_in

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"grey": "black", "r": "tab:red", "g": "tab:green", "b": "tab:blue"}
_MAX_LEGEND_ENTRIES = 10


def draw_noise(name: str, model: Report) -> "Figure":
    """Draw `model`, which is the report that `denoise_cli.estimate` returns with `sigma_map`."""
    with style():
        figure = blank_figure(1400, 420)
        figure.set_layout_engine("constrained")
        figure.suptitle(f"{shortened(name, 110)}\n{shortened(model['summary'], 130)}", fontsize=10)
        place, brightness, frequency = figure.subplots(1, 3)
        levels = np.ma.masked_equal(model["sigma_map"], 0)
        shown = place.imshow(levels, vmin=0, vmax=max(levels.data.max(), 1e-30), interpolation="nearest")
        place.set(
            xticks=[], yticks=[], facecolor="lightgrey", xlabel="position in the image; grey means no noise"
        )
        figure.colorbar(shown, label="sigma")
        channels = channels_in(model)
        for index, channel in enumerate(channels):
            line = {"label": channel, "color": _COLOURS.get(channel), "marker": "."}
            brightness.plot(model["brightness"][index], model["sigma_by_brightness"][index], **line)
            frequency.plot(model["frequency"], model["sigma_by_frequency"][index], **line)
        brightness.set(xlabel="brightness (the file's values)", ylabel="sigma")
        frequency.set(xlabel="frequency (cycles a pixel)", ylabel="sigma of white noise with that power")
        for axes in (brightness, frequency):
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            axes.grid(alpha=0.3)
        if 1 < len(channels) <= _MAX_LEGEND_ENTRIES:
            frequency.legend(title="channel")
    return figure
