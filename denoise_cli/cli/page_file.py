"""Where the page of `--html` goes, and what it says of each outcome."""

from pathlib import Path

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job, Outcome
from denoise_cli.batch.safety import check_page_target
from denoise_cli.batch.streams import open_output
from denoise_cli.inspection.page.entries import Entries, Entry, Group
from denoise_cli.inspection.page.markup import render


class PageFile:
    """Checks all that it can at once, so that a refusal comes before the work."""

    def __init__(self, name: str, jobs: list[Job]) -> None:
        self.path = Path(name)
        # In `denoise --html *.png`, the first image would be taken for the page.
        if not name.lower().endswith((".html", ".htm")):
            raise ArgumentError(f"--html needs a file's name that ends in .html, not {name!r}")
        check_page_target(self.path, jobs)
        self._entries = Entries()

    def add(self, outcome: Outcome) -> None:
        job, report = outcome.job, outcome.report
        name, warnings = (
            str(job.source or "stdin"),
            (*(job.earlier or {}).get("warnings", ()), *report.get("warnings", ())),
        )
        if outcome.status == "error":
            entry = Entry("failed", name, summary=outcome.error or "")
        elif outcome.status == "skipped" and not job.up_to_date:
            entry = Entry("skipped", name, summary=report["reason"])
        else:
            group: Group = "warned" if warnings else "done"
            summary = report.get("summary", "")
            if job.up_to_date:
                summary = "Up to date: " + (job.earlier or {}).get("summary", "done by an earlier run")
            entry = Entry(group, name, str(job.target or "stdout"), summary, warnings, outcome.snapshot)
        self._entries.add(entry)

    def save(self, notes: list[str]) -> None:
        with open_output(self.path, make_folders=True) as file:
            file.write(render(self._entries.in_order(), notes))
