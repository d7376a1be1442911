"""Finds how many cores this process may use."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath


def usable_cores() -> int:
    """Return the number of cores in the process's affinity mask, capped by its CPU quota.

    A container, a batch job or a systemd unit may set such a quota.
    """
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, math.ceil(min(count, cpu_quota())))


@cache
def cpu_quota(root: Path = Path("/")) -> float:
    """Return the smallest quota, in cores, of the process's control group and its ancestors (v1 or v2)."""
    with suppress(OSError, ValueError):
        return min(map(_quota_of, _cgroup_folders(root)), default=math.inf)
    return math.inf


def _cgroup_folders(root: Path) -> Iterator[Path]:
    # cgroup v2 has a single tree, which is listed with an empty controller name.
    lines = (line.split(":", 2) for line in _lines(root / "proc/self/cgroup"))
    paths = {name: PurePosixPath(path) for _, names, path in lines for name in names.split(",")}
    for mount in _lines(root / "proc/self/mountinfo"):
        place, _, system = mount.partition(" - ")
        kind, *_, options = system.split()
        path = paths.get("" if kind == "cgroup2" else "cpu")
        if path and (kind == "cgroup2" or (kind == "cgroup" and "cpu" in options.split(","))):
            top, folder = place.split()[3:5]
            # A container sees only its own part of the tree, perhaps under the host's name for it.
            inside = path.relative_to(top) if path.is_relative_to(top) else PurePosixPath()
            yield from (root / folder.lstrip("/") / group for group in (inside, *inside.parents))


def _lines(path: Path) -> list[str]:
    return path.read_text(errors="surrogateescape").splitlines()


def _quota_of(group: Path) -> float:
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with suppress(OSError, ValueError):  # A group without a limit has a quota of `max` or -1.
            quota, period = (int(word) for name in names for word in (group / name).read_text().split())
            if quota > 0 and period > 0:
                return quota / period
    return math.inf
