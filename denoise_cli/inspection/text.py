"""Formats names and values as short, safe text for terminals and figures. This does not import numpy."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from denoise_cli.arguments import ArgumentError

# This matches control codes, line separators, and the surrogates for a file name's undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def printable(text: str) -> str:
    """Return `text` on one line, with any character that a terminal would act on written as an escape."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def brief(value: Any) -> str:
    """Format a JSON value for a person: floats to four significant digits, and lists as a flag takes them."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e9 else f"{value:.4g}"
    if isinstance(value, list | tuple):
        return ",".join(f"({brief(item)})" if isinstance(item, list) else brief(item) for item in value)
    if isinstance(value, Mapping):
        return f"({brief_settings(value)})"
    return str(value)


def brief_settings(settings: Mapping[str, Any]) -> str:
    """Format settings as in `weight=0.05 max-iter=80`, leaving out those that are None."""
    pairs = ((name.replace("_", "-"), value) for name, value in settings.items() if value is not None)
    return " ".join(f"{name}={brief(value)}" for name, value in pairs)


def brief_report(report: Mapping[str, Any]) -> str:
    """Format the settings in a method's report."""
    return brief_settings(
        {key: it for key, it in report.items() if key not in ("summary", "warnings", "planes", "by_channel")}
    )


def parse_crop(text: str) -> list[int] | None:
    """Parse `X,Y,W,H` into numbers. Return None for `all`."""
    if text == "all":
        return None
    numbers = [int(part) if part.strip().isdecimal() else -1 for part in text.split(",")]
    if len(numbers) != 4 or min(numbers) < 0 or 0 in numbers[2:]:
        raise ArgumentError(f"--crop must be X,Y,W,H in pixels, or all, not {text!r}")
    return numbers


def channel_names(count: int) -> list[str]:
    return {1: ["grey"], 3: ["r", "g", "b"]}.get(count) or [str(index) for index in range(count)]


def channel_heading(names: Sequence[str], index: int) -> str:
    """Return the heading for one channel of a stack. It includes the index if two channels share the name."""
    name = names[index]
    return f"Channel {name}" if names.count(name) == 1 else f"Channel {index}, {name}"


def channels_in(report: Mapping[str, Any]) -> list[str]:
    """Return the names of the channels, in the order that the lists in an estimate's report use."""
    own = [printable(each["channel"]) for each in report.get("by_channel", ())]
    return own or channel_names(len(report["sigma"]))


def brief_scores(psnr: float, ssim: float) -> str:
    return "identical" if psnr == float("inf") else f"{psnr:.2f} dB, SSIM {ssim:.4f}"


def score_cells(psnr: float, ssim: float, mae: float) -> list[str]:
    return [f"{psnr:.2f}", f"{ssim:.4f}", f"{mae:.4g}"]
