"""A noise model as two plots: level against brightness, and against frequency."""

from typing import TYPE_CHECKING

from denoise_cli.arguments import Report
from denoise_cli.inspection.drawing import blank_figure, shortened, style
from denoise_cli.inspection.text import channel_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLOURS = {"grey": "black", "r": "tab:red", "g": "tab:green", "b": "tab:blue"}
_MOST_IN_LEGEND = 10


def draw_noise(name: str, model: Report) -> "Figure":
    """`model` is what `denoise_cli.estimate` returns."""
    with style():
        figure = blank_figure(1000, 420)
        figure.set_layout_engine("constrained")
        figure.suptitle(f"{shortened(name, 110)}\n{shortened(model['summary'], 130)}", fontsize=10)
        brightness, frequency = figure.subplots(1, 2)
        channels = channel_names(len(model["sigma"]))
        for index, channel in enumerate(channels):
            line = {"label": channel, "color": _COLOURS.get(channel), "marker": "."}
            brightness.plot(model["brightness"][index], model["sigma_by_brightness"][index], **line)
            frequency.plot(model["frequency"], model["sigma_by_frequency"][index], **line)
        brightness.set(xlabel="brightness (the file's values)", ylabel="sigma")
        frequency.set(xlabel="frequency (cycles a pixel)", ylabel="sigma of white noise with that power")
        for axes in (brightness, frequency):
            axes.set_ylim(0, 1.1 * axes.get_ylim()[1])
            axes.grid(alpha=0.3)
        if 1 < len(channels) <= _MOST_IN_LEGEND:
            frequency.legend(title="channel")
    return figure
