"""One report for a file, from those of its planes."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from denoise_cli.arguments import Report

_MOST_NAMES = 3


def combined(reports: list[Report], warnings: list[str], unit: str = "plane") -> Report:
    """A stack's report has the typical value of each setting, and every plane's own under `planes`."""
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
    if len(reports) > 1:
        whole["planes"] = reports
        if "summary" in whole:
            which = "each" if all(it.get("summary") == whole["summary"] for it in reports) else "for one"
            whole["summary"] = f"{len(reports)} {unit}s; {which}: {whole['summary']}"
    return whole


def with_parts(report: Report, denoised: Sequence[str], copied: Sequence[str]) -> Report:
    """With the names of a file's layers or extensions. The summary has a few, if there was a choice."""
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
    """True only if all are; the median of numbers, in lists too; else the commonest."""
    if all(isinstance(value, bool) for value in values):
        return all(values)
    if all(isinstance(value, int | float) for value in values):
        return sorted(values)[len(values) // 2]
    if all(isinstance(value, list) and len(value) == len(values[0]) for value in values):
        return [_typical(list(column)) for column in zip(*values, strict=True)]
    spellings = [repr(value) for value in values]
    return values[spellings.index(Counter(spellings).most_common(1)[0][0])]
