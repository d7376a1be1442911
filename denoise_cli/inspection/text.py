"""Names and values as short, safe text, for terminals and figures alike. Imports no numpy."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from denoise_cli.arguments import ArgumentError

# Control codes, line separators, and the stand-ins for a file name's undecodable bytes.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")


def printable(text: str) -> str:
    """`text` on one line, with whatever a terminal would obey spelled out as an escape."""
    return _UNPRINTABLE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def brief(value: Any) -> str:
    """A JSON value for a person: four significant digits, and lists as a flag would take them."""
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
    """`weight=0.05 max-iter=80`, leaving out what has no value."""
    pairs = ((name.replace("_", "-"), value) for name, value in settings.items() if value is not None)
    return " ".join(f"{name}={brief(value)}" for name, value in pairs)


def brief_report(report: Mapping[str, Any]) -> str:
    """The settings in a method's report."""
    return brief_settings(
        {key: it for key, it in report.items() if key not in ("summary", "warnings", "planes", "by_channel")}
    )


def parse_crop(text: str) -> list[int] | None:
    """`X,Y,W,H` as numbers, or None for `all`."""
    if text == "all":
        return None
    numbers = [int(part) if part.strip().isdecimal() else -1 for part in text.split(",")]
    if len(numbers) != 4 or min(numbers) < 0 or 0 in numbers[2:]:
        raise ArgumentError(f"--crop must be X,Y,W,H in pixels, or all, not {text!r}")
    return numbers


def channel_names(count: int) -> list[str]:
    return {1: ["grey"], 3: ["r", "g", "b"]}.get(count) or [str(index) for index in range(count)]


def channel_heading(names: Sequence[str], index: int) -> str:
    """For one of a stack's channels. Two that share a name are told apart by their indexes."""
    name = names[index]
    return f"Channel {name}" if names.count(name) == 1 else f"Channel {index}, {name}"


def channels_in(report: Mapping[str, Any]) -> list[str]:
    """The names of those that an estimate's lists go by."""
    own = [printable(each["channel"]) for each in report.get("by_channel", ())]
    return own or channel_names(len(report["sigma"]))


def brief_scores(psnr: float, ssim: float) -> str:
    return "identical" if psnr == float("inf") else f"{psnr:.2f} dB, SSIM {ssim:.4f}"


def score_cells(psnr: float, ssim: float, mae: float) -> list[str]:
    return [f"{psnr:.2f}", f"{ssim:.4f}", f"{mae:.4g}"]
