"""Telling the user what became of each job, and of the run."""

import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, Self

from denoise_cli import __version__
from denoise_cli.batch.job import Job, Outcome, name_of
from denoise_cli.cli import terminal
from denoise_cli.cli.options import RunOptions
from denoise_cli.cli.process import FAILED, MISUSED
from denoise_cli.cli.progress import Meter, Weigh
from denoise_cli.cli.terminal import emit_json, say
from denoise_cli.inspection.groups import GROUPS, Group
from denoise_cli.runtime.notices import on_first_compile, on_first_wait

_MOST_WARNINGS = 5  # The limit for one file, since a long stack can have a warning for every plane.
_COMPILING = "compiling code for this input, once per machine; `denoise --precompile` compiles it all"
_WAITING = "compiling in another process; waiting for it"


class Reporter:
    """Shows progress, warnings, errors and JSON lines, and leaves it to `show` to describe a success."""

    def __init__(
        self,
        total: int,
        options: RunOptions,
        show: Callable[[Outcome], None],
        notes: Iterable[str] = (),
        given: Mapping[str, Any] | None = None,
        writes_images: bool = False,
        weigh: Weigh | None = None,
        keep: Callable[[Outcome], None] | None = None,
    ) -> None:
        """`given` has the command's own options, by their names in the API. `keep` gets every outcome."""
        self._given = {name: value for name, value in (given or {}).items() if value is not None}
        self._options = options
        self._show, self._keep = show, keep
        self._writes_images = writes_images
        self._meter = Meter(total, options.quiet, weigh)
        self._counts: Counter[str] = Counter()
        self._groups: Counter[Group] = Counter()
        self._counts_earlier_results = self._misused = False
        self._unsupported: dict[str, list[str]] = defaultdict(list)
        self._started = time.perf_counter()
        for note in notes:
            say(note, "warning")
        on_first_compile(lambda: self.note(_COMPILING))
        on_first_wait(lambda: self.note(_WAITING))

    def __enter__(self) -> Self:
        self._meter.__enter__()
        return self

    def __exit__(self, *error: object) -> None:
        self._meter.__exit__(*error)
        for reason, names in self._unsupported.items():
            first, *more = sorted(names)
            listed = (
                ", ".join([first, *more])
                if self._options.verbose
                else first + f" and {len(more)} more" * bool(more)
            )
            say(f"{listed}: skipped, {reason}", "warning")

    def advance(self, job: Job, share: float) -> None:
        self._meter.advance(job, share)

    def note(self, message: str) -> None:
        if not self._options.quiet:
            say(message)

    def finish(self, outcome: Outcome) -> None:
        name = "stdin" if outcome.job.source is None else outcome.job.source
        with terminal.writing:
            self._meter.finish(outcome.job)
            self._counts[outcome.status] += 1
            self._groups.update(outcome.groups)
            self._counts_earlier_results |= outcome.job.up_to_date
            self._misused |= outcome.misused
            if self._keep:
                self._keep(outcome)
            if self._options.json:
                emit_json(self._record(outcome))
            if outcome.error:
                say(f"{name}: {outcome.error}", "error")
            for line in (outcome.trace or "").splitlines() if self._options.verbose else ():
                say(line)
            if outcome.is_unsupported:
                self._unsupported[outcome.report["reason"]].append(str(name))
            else:
                self._show(outcome)
            warnings = outcome.report.get("warnings", [])
            for warning in warnings[:_MOST_WARNINGS]:
                say(f"{name}: {warning}", "warning")
            if len(warnings) > _MOST_WARNINGS:
                say(f"{name}: {len(warnings) - _MOST_WARNINGS} more warnings; --json has them all", "warning")

    def summarise(self) -> None:
        """The closing line of a run of several files."""
        if (total := self._counts.total()) > 1:
            done, skipped, failed = (self._counts[status] for status in ("ok", "skipped", "error"))
            seconds = time.perf_counter() - self._started
            work = f"{total} files: {done} done, {skipped} skipped, {failed} failed, in {seconds:.1f} s"
            groups: tuple[Group, ...] = ("changed", "unchanged", "warned") if self._writes_images else ()
            results = ", ".join(f"{self._groups[it]} {GROUPS[it]}" for it in groups if self._groups[it])
            whose = "with the earlier results, " * self._counts_earlier_results
            self.note(f"{work}; {whose}{results}" if results else work)

    @property
    def exit_code(self) -> int:
        """An option that suits no input counts as wrong usage. If it suits some, the others have failed."""
        if not self._counts["error"]:
            return 0
        return MISUSED if self._misused and self._counts["error"] == self._counts.total() else FAILED

    def _record(self, outcome: Outcome) -> dict[str, Any]:
        job = outcome.job
        head = {
            "input": name_of(job.source),
            "output": name_of(job.target)
            if self._writes_images and not (job.problem or outcome.is_unsupported)
            else None,
            "status": outcome.status,
            "error": outcome.error,
            **({what: str(path) for what, path in job.extras.items()}),
        }
        made_by = {"version": (job.earlier or {}).get("version", __version__), "options": self._given}
        return {**head, **outcome.report, **head, **made_by, "seconds": round(outcome.seconds, 4)}
