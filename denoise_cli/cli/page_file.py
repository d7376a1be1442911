"""Where the page of `--html` goes, and what it says of each outcome."""

from pathlib import Path

from denoise_cli.arguments import ArgumentError, Report
from denoise_cli.batch.job import Job, Outcome
from denoise_cli.batch.safety import check_page_target
from denoise_cli.batch.streams import open_output
from denoise_cli.inspection.page.entries import Entries, Entry
from denoise_cli.inspection.page.markup import render
from denoise_cli.inspection.text import channel_heading

# The keys are the audit's verdict and whether any sample changed.
_VERDICTS: dict[tuple[object, object], str] = {
    ("passed", True): "The result passed the audit.",
    ("waived", True): "The audit does not judge this kind of result.",
    ("corrected", True): "The first result failed the audit, and this more cautious one passed.",
    ("rejected", False): "The result failed the audit, so the input was kept.",
    ("rejected", True): "The results of some planes failed the audit, so their input was kept.",
    ("failed", True): "The result failed the audit.",
}


class PageFile:
    """The file's name is checked on construction, so that a bad one is refused before any work."""

    def __init__(self, name: str, jobs: list[Job]) -> None:
        self.path = Path(name)
        # In `denoise --html *.png`, the first image would be taken for the page.
        if not name.lower().endswith((".html", ".htm")):
            raise ArgumentError(f"--html needs a file's name that ends in .html, not {name!r}")
        check_page_target(self.path, jobs)
        self._entries = Entries()

    def add(self, outcome: Outcome) -> None:
        self._entries.add(_entry(outcome))

    def save(self, notes: list[str]) -> None:
        with open_output(self.path, make_folders=True) as file:
            file.write(render(self._entries.in_order(), notes))


def _entry(outcome: Outcome) -> Entry:
    job, findings, groups = outcome.job, outcome.findings, tuple(outcome.groups)
    name = str(job.source or "stdin")
    if outcome.status != "ok" and not job.up_to_date:
        return Entry(groups, name, notes=(outcome.error or findings["reason"],))
    notes = _notes(findings)
    if job.up_to_date and not job.earlier:
        notes = ("An earlier run made this result, and kept no record of what it found.",)
    channels = findings.get("by_channel", ())
    names = [each["channel"] for each in channels] if len(channels) > 1 else []
    channel_notes = {channel_heading(names, index): _notes(channels[index]) for index in range(len(names))}
    notes = notes[:1] if channel_notes else notes  # Each channel has its own verdict.
    output, warnings = str(job.target or "stdout"), tuple(findings["warnings"])
    return Entry(groups, name, output, notes, warnings, outcome.snapshots, channel_notes)


def _notes(report: Report) -> tuple[str, ...]:
    """Return the summary, and the audit's verdict if there was a result to judge."""
    verdict = _VERDICTS.get((report.get("audit_verdict"), report.get("changed")))
    return tuple(filter(None, (report.get("summary"), verdict)))
