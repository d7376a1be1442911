"""Runs the benchmarks. With the real test sets, each also rewrites its tables in the manual."""

import argparse
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from benchmarks import (
    fields,
    harm,
    impulse,
    nonlocal_methods,
    patterns,
    raw,
    shell,
    stacks,
    survey,
    tv,
    video,
)
from benchmarks.data import Data
from benchmarks.measure import processor_ticks

ROOT = Path(__file__).parents[1]
# These sections say nothing about the stand-ins, or take too long for a trial run.
_NEED_DATA = "survey", "large", "raw-speed", "stack-memory", "video", "paper"
_TIMED = {"tv-speed", "gaussian", "camera", "stacks", "stack-memory", "video", "raw-speed"}
_TIMED |= {"impulse-speed", "start-up", "batch", "large"}


def sections(plot: Path) -> dict[str, Callable[[Data], str]]:
    return {
        "tv-speed": tv.speed,
        "tv-quality": tv.quality,
        "gaussian": nonlocal_methods.gaussian,
        "camera": partial(nonlocal_methods.camera, plot=plot),
        "fields": fields.run,
        "renders": patterns.renders,
        "patterns": patterns.patterns,
        "false-alarms": patterns.false_alarms,
        "clean": harm.clean,
        "harm": harm.noisy,
        "specks": harm.specks,
        "survey": survey.run,
        "stacks": stacks.quality,
        "stack-memory": stacks.memory,
        "video": video.run,
        "raw-quality": raw.quality,
        "raw-speed": raw.speed,
        "impulse-speed": impulse.speed,
        "impulse-quality": impulse.quality,
        "start-up": shell.start_up,
        "batch": shell.batch,
        "large": shell.large,
        "paper": nonlocal_methods.paper,
        "thesis": impulse.thesis,
    }


def rewrite(name: str, tables: str) -> None:
    between_marks = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    for page in (ROOT / "docs").rglob("*.md"):
        page.write_text(
            between_marks.sub(lambda found: f"{found[1]}\n{tables}\n\n{found[2]}", page.read_text())
        )


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of test sets; without it, stand-ins are used")
    parser.add_argument("only", nargs="*", help=f"sections to run, of: {' '.join(sections(ROOT))}")
    arguments = parser.parse_args()
    pictures = ROOT / ("docs/pictures" if arguments.data else "build")
    pictures.mkdir(exist_ok=True)
    available = sections(pictures / "quality-time.png")
    if unknown := set(arguments.only) - set(available):
        parser.error(f"no such section: {' '.join(sorted(unknown))}")
    usual = [name for name in available if arguments.data or name not in _NEED_DATA]
    for name in arguments.only or usual:
        before = processor_ticks()
        tables = available[name](Data(arguments.data))
        stolen, total = (now - then for now, then in zip(processor_ticks(), before, strict=True))
        if total and name in _TIMED:
            tables += f"\n\nThe steal time during this run was {stolen / total:.1%}."
        print(f"## {name}\n\n{tables}\n", flush=True)
        if arguments.data:
            rewrite(name, tables)


if __name__ == "__main__":
    main()
