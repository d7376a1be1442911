"""A sweep's contact sheet."""

import math
from typing import TYPE_CHECKING

from denoise_cli.inspection.crops import crop_text
from denoise_cli.inspection.drawing import Panel, difference, draw_sheet, hottest
from denoise_cli.inspection.metrics import Scores
from denoise_cli.inspection.sweep import Bench, Result, best_of
from denoise_cli.inspection.text import brief, brief_scores
from denoise_cli.inspection.tone import Tone

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_sweep(title: str, bench: Bench, results: list[Result], tone: Tone) -> "Figure":
    """Draw the input and each result.

    If there is a reference, it comes first, and the best result's difference from it comes last.
    """
    crop, best = bench.crop.slices, best_of(results)
    tone = tone.for_crop(bench.crop)
    panels: list[Panel | None] = [
        Panel(tone(bench.noisy[crop]), ["noisy", *_score_lines(bench.score(bench.noisy[crop]))])
    ]
    for result in results:
        marked = result is best and len(results) > 1
        caption = [result.trial.label, *_score_lines(result.scores, marked), _run_summary(result)]
        panels.append(Panel(tone(result.pixels), caption, best=marked))
    if best and bench.reference is not None:
        heat = difference(bench.reference[crop], best.pixels)
        top = hottest([heat])
        panels.insert(0, Panel(tone(bench.reference[crop]), ["reference"]))
        panels.append(
            Panel(heat, ["difference from the reference", best.trial.label, f"black 0, white {top:.3g}"], top)
        )
    row_count = math.ceil(len(panels) / max(4, math.isqrt(len(panels)) + 1))
    columns = math.ceil(len(panels) / row_count)
    rows = [panels[start : start + columns] for start in range(0, len(panels), columns)]
    return draw_sheet(f"{title}, crop {crop_text(bench.crop)}", rows, note=tone.stretch.description)


def _score_lines(scores: Scores | None, best: bool = False) -> list[str]:
    return [brief_scores(scores.psnr, scores.ssim) + (" (best)" if best else "")] if scores else []


def _run_summary(result: Result) -> str:
    facts, report = [f"{result.seconds * 1000:.0f} ms"], result.report
    if report.get("steps") is not None:
        facts.append(f"{brief(report['steps'])} steps")
    if report.get("weight") is not None and "weight" not in result.trial.settings:
        facts.append(f"weight {brief(report['weight'])}")
    return ", ".join(facts)
