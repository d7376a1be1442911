"""What `auto` does with real files from many instruments. They have no ground truth."""

import json
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from benchmarks.data import Data
from benchmarks.measure import COMMAND, table
from benchmarks.shell import scratch_folder

_GROUPS = {
    "microscope": "Microscopes",
    "scanner": "Medical scanners",
    "sky": "Telescopes",
    "labels": "Segmentation maps, which must not change",
}


def _brightness_shift(report: dict[str, Any]) -> float:
    """The change of the mean, as a fraction of the distance from the first percentile to the mean."""
    before, after = (
        np.nan_to_num(tifffile.imread(report[side]).astype(float)) for side in ("input", "output")
    )
    shift = abs(np.mean(after - before))
    return float(shift and shift / (before.mean() - np.percentile(before, 1)))


def run(data: Data) -> str:
    if not data.folder:
        raise SystemExit("the survey section needs the folder of test sets")
    groups = defaultdict[str, list[dict[str, Any]]](list)
    with scratch_folder() as folder:
        command = [*COMMAND, str(data.folder / "survey"), "-o", str(folder / "out"), "--json", "-q"]
        for line in subprocess.run(command, check=True, capture_output=True).stdout.splitlines():
            report = json.loads(line)
            groups[Path(report["input"]).name.partition("-")[0]].append(report)
        rows = [
            [
                name,
                len(groups[prefix]),
                sum(report["changed"] for report in groups[prefix]),
                sum(bool(report.get("warnings")) for report in groups[prefix]),
                f"{max(map(_brightness_shift, groups[prefix])):.1%}",
            ]
            for prefix, name in _GROUPS.items()
        ]
    return table(["Source", "Files", "Changed", "With a warning", "Largest change of brightness"], rows)
