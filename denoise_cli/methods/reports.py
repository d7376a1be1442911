"""Combines the reports of a file's planes into one report."""

from collections import Counter
from collections.abc import Sequence
from typing import Any, Literal, get_args

from denoise_cli.arguments import Report

Verdict = Literal["passed", "waived", "corrected", "rejected", "failed"]
"""The audit's verdicts, from best to worst. docs/internals/auto.md explains each."""

UNCHOSEN: Report = {"changed": False, "summary": "not chosen"}
"""The report for a plane that `--channels` or `--mask` leaves out."""

_MOST_NAMES = 3
_BY_CHANNEL = {"sigma", "brightness", "sigma_by_brightness", "neighbor_correlation", "sigma_by_frequency"}


def left_because(reason: str) -> Report:
    """Return the report for a plane that is skipped because its file says that it is not a picture."""
    summary = f"left as it is, since it holds {reason} (--parts all overrules this)"
    return {"changed": False, "not_a_picture": reason, "summary": summary, "warnings": []}


def combined(reports: list[Report], warnings: list[str], unit: str = "plane") -> Report:
    """Return a stack's report: the typical value of each key, and each plane's report under `planes`."""
    names = dict.fromkeys(name for report in reports for name in report)
    whole = {name: _typical([report[name] for report in reports if name in report]) for name in names}
    planes_by_warning: dict[str, list[int]] = {}
    for number, report in enumerate(reports, 1):
        for warning in report.get("warnings", ()):
            planes_by_warning.setdefault(warning, []).append(number)
    whole["warnings"] = [*dict.fromkeys(warnings)] + [
        warning if len(numbers) == len(reports) else f"{_name_planes(unit, numbers)}: {warning}"
        for warning, numbers in planes_by_warning.items()
    ]
    if "changed" in whole:
        whole["changed"] = any(report.get("changed", True) for report in reports)
    if audits := [report["audit"] for report in reports if "audit" in report]:
        whole["audit"] = {name: max((each[name] for each in audits), key=abs) for name in audits[0]}
    if verdicts := [report["audit_verdict"] for report in reports if "audit_verdict" in report]:
        whole["audit_verdict"] = max(verdicts, key=get_args(Verdict).index)
    if len(reports) > 1:
        whole["planes"] = reports
        if "summary" in whole:
            whole["summary"] = f"{len(reports)} {unit}s; {_summary(reports)}"
            if whole.get("changed") and (left := [it["summary"] for it in reports if "not_a_picture" in it]):
                whole["summary"] += f"; {len(left)} {_typical(left)}"
    return whole


def with_channels(whole: Report, reports: list[Report], names: Sequence[str], indexes: list[int]) -> Report:
    """Add a report for each channel of a hyperstack, and give the per-channel lists an entry for each."""
    channels = [
        combined([report for report, index in zip(reports, indexes, strict=True) if index == at], [])
        for at in range(len(names))
    ]
    for key in _BY_CHANNEL & whole.keys():
        whole[key] = [channel.get(key, [0.0])[0] for channel in channels]
    # Each channel is processed separately, so no correlation between them is measured.
    if "channel_correlation" in whole:
        whole["channel_correlation"] = [[float(one == other) for one in names] for other in names]
    unchanged = [name for name, each in zip(names, channels, strict=True) if each.get("changed") is False]
    if unchanged and whole.get("changed") and "summary" in whole:
        whole["summary"] += f"; nothing changed in {_name_a_few(unchanged)}"
    brief = ({key: it for key, it in each.items() if key not in ("planes", "sigma_map")} for each in channels)
    return whole | {"by_channel": [{"channel": name} | each for name, each in zip(names, brief, strict=True)]}


def _summary(reports: list[Report]) -> str:
    """Return a stack's summary, which quotes that of a changed plane if there is one."""
    changed = [report["summary"] for report in reports if report.get("changed", True)]
    quoted = changed or [report["summary"] for report in reports]
    is_alike, left = len(set(quoted)) == 1, len(reports) - len(quoted)
    if left:
        which = f"{left} unchanged; {'each' if is_alike else 'one'} of the others"
    else:
        which = "each" if is_alike else "one of them"
    return f"{which}: {_typical(quoted)}"


def with_parts(report: Report, denoised: Sequence[str], copied: Sequence[str]) -> Report:
    """Add the names of the denoised and the copied layers or extensions to a report.

    If any part was copied, the summary also names the first few of each group.
    """
    if not denoised:
        return report
    report = report | {"denoised_parts": list(denoised), "copied_parts": list(copied)}
    if copied and "summary" in report:
        report["summary"] += f"; denoised {_name_a_few(denoised)}; copied {_name_a_few(copied)}"
    return report


def _name_a_few(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + f" and {more} more" * (more > 0)


def _name_planes(unit: str, numbers: list[int]) -> str:
    return f"{unit} {numbers[0]}" + (f" and {len(numbers) - 1} more" if len(numbers) > 1 else "")


def _typical(values: list[Any]) -> Any:
    """Merge values: `all` for booleans, the median for numbers (also within lists), otherwise the mode."""
    if all(isinstance(value, bool) for value in values):
        return all(values)
    if all(isinstance(value, int | float) for value in values):
        return sorted(values)[len(values) // 2]
    if all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
        return [_typical(list(column)) for column in zip(*values, strict=True)]
    spellings = [repr(value) for value in values]
    return values[spellings.index(Counter(spellings).most_common(1)[0][0])]
