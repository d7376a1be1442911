"""The groups by which the terminal and the HTML page count a run's files. This does not import numpy."""

from typing import Literal

Group = Literal["failed", "warned", "changed", "unchanged", "skipped"]
"""A file may be in several groups. An up-to-date file counts as skipped, and also in its result's groups."""

GROUPS: dict[Group, str] = {
    "failed": "failed",
    "warned": "with warnings",
    "changed": "changed",
    "unchanged": "unchanged",
    "skipped": "skipped",
}
"""The label of each group, from the most urgent to the least."""
