"""The groups in which the terminal and the page count a run's files. Imports no numpy."""

from typing import Literal

Group = Literal["failed", "warned", "changed", "unchanged", "skipped"]
"""A file may be in several. One that is up to date is skipped, and its result is counted too."""

GROUPS: dict[Group, str] = {
    "failed": "failed",
    "warned": "with warnings",
    "changed": "changed",
    "unchanged": "unchanged",
    "skipped": "skipped",
}
"""Their words, from the most urgent to the least."""
