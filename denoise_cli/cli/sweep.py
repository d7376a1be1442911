"""The `sweep` command."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.job import Job, name_of
from denoise_cli.batch.operations import AddNoise, PlaneTask
from denoise_cli.batch.plan import sources_named
from denoise_cli.batch.streams import readable
from denoise_cli.cli import methods
from denoise_cli.cli.figure_file import FigureFile
from denoise_cli.cli.options import Crop, RunOptions, Seed, noise_level, option
from denoise_cli.cli.reporting import Reporter
from denoise_cli.cli.terminal import emit_json, emit_table, say
from denoise_cli.files.discovery import SHEET, is_folder
from denoise_cli.files.errors import naming
from denoise_cli.inspection.text import brief_report, score_cells
from denoise_cli.runtime.pool import cores, ignore_progress, part_of

if TYPE_CHECKING:
    from denoise_cli.inspection.sweep import Bench, Result
    from denoise_cli.inspection.tone import Tone

_CROP_SIDE = 256
_WORDS = {"true": True, "yes": True, "false": False, "no": False}
_TEXT_SETTINGS = ("sigma", "channels")  # Their values may be lists, written with + for the comma.


def _values(name: str, help: str) -> Any:
    return option(name, metavar="LIST", help=help)


@dataclass(frozen=True)
class Variations:
    method: Annotated[
        list[str] | None,
        _values(
            "--method",
            "The methods to try. The default is all of them, or fpo-itv if you give --weight, or auto if "
            "you give any other setting.",
        ),
    ] = None
    weight: Annotated[str | None, _values("--weight", "The weights to try, such as 0.02,0.05,0.1.")] = None
    strength: Annotated[str | None, _values("--strength", "The strengths to try.")] = None
    preset: Annotated[str | None, _values("--preset", "The presets to try.")] = None
    setting: Annotated[
        list[str] | None,
        option(
            "--set",
            metavar="NAME=LIST",
            help="Try these values of any other option, such as sigma=10,20 or channels=y,cb+cr. You can "
            "repeat --set.",
        ),
    ] = None

    def values(self) -> dict[str, list[Any]]:
        lists = {"weight": self.weight, "strength": self.strength, "preset": self.preset}
        for text in self.setting or ():
            name, equals, listed = text.partition("=")
            if not (name and equals and listed):
                raise ArgumentError(f"--set must look like NAME=VALUE,VALUE, not {text!r}")
            lists[name.removeprefix("--").replace("-", "_")] = listed
        given = {name: listed.split(",") for name, listed in lists.items() if listed is not None}
        return {name: [_parsed(name, text.strip()) for text in texts] for name, texts in given.items()}

    def methods(self) -> list[str]:
        names = [name.strip() for listed in self.method or () for name in listed.split(",")]
        for name in names:
            if name not in methods.COMMANDS:
                raise ArgumentError(f"--method must be among {', '.join(methods.COMMANDS)}, not {name!r}")
        values = self.values()
        return names or (["fpo-itv" if "weight" in values else "auto"] if values else list(methods.COMMANDS))


def _parsed(name: str, text: str) -> Any:
    if name in _TEXT_SETTINGS:
        return text.replace("+", ",")
    for convert in (int, float):
        with suppress(ValueError):
            return convert(text)
    return _WORDS.get(text.lower(), text)


def sweep(
    image: Annotated[str, typer.Argument(metavar="FILE", help="The image to try, or - for stdin.")],
    variations: Variations,
    run: RunOptions,
    output: Annotated[
        str | None,
        option(
            "-o", "--output", metavar="FILE", help="The figure to write. By default, a.jpg gives a.sweep.png."
        ),
    ] = None,
    crop: Crop = None,
    reference: Annotated[
        str | None,
        option(
            "--reference",
            metavar="FILE",
            help="Score each result against this clean image, and mark the best PSNR.",
        ),
    ] = None,
    add_noise: Annotated[
        str | None,
        noise_level(
            "--add-noise",
            help="Add Gaussian noise of this level first (25, or 10%), and use FILE as the reference.",
        ),
    ] = None,
    seed: Seed = 0,
) -> int:
    """Try several methods or settings on a crop, and draw the results side by side.

    The scores are for the crop. Each method works on an area of about 512 pixels around the crop, so its time
    and its noise estimate are for that area. For a stack, the middle plane is used. With --add-noise and a
    single setting, the figure has four panels: original, noisy, denoised and the differences.

    Examples:
        denoise sweep photo.jpg
        denoise sweep photo.jpg --weight 0.01,0.02,0.05,0.1 -o weights.png
        denoise sweep truth.png --add-noise 10% --method admm-tv --weight 0.07 --crop all
    """
    sources = sources_named([image] if reference is None else [image, reference])
    if folders := [source for source in sources if source and is_folder(source)]:
        raise ArgumentError(f"sweep takes one image, and {folders[0]} is a folder")
    if output is None:
        output = str(sources[0].with_name(sources[0].stem + SHEET)) if sources[0] else "-"
    sheet = FigureFile(output, sources, stdout_is_free=not run.json)
    from denoise_cli.inspection.sweep import plan_trials
    from denoise_cli.inspection.sweep_figure import draw_sweep

    trials = plan_trials(variations.methods(), variations.values())
    noise = None if add_noise is None else AddNoise(seed, sigma=add_noise)
    bench, tone, title = _set_up(sources, noise, crop, run.max_pixels)
    job, results = Job(sources[0]), list["Result"]()
    with Reporter(1, run, lambda _: None) as reporter, cores(run.jobs):
        for trial in trials:
            shares = len(results) / len(trials), (len(results) + 1) / len(trials)
            results.append(bench.run(trial, part_of(partial(reporter.advance, job), *shares)))
            for warning in results[-1].report.get("warnings", ()):
                say(f"{trial.label}: {warning}", "warning")
    sheet.save(draw_sweep(title, bench, results, tone))
    if sheet.path:
        _print(results, {"input": image, "output": output, "status": "ok", "error": None}, run)
        reporter.note(f"{image} -> {output}")
    return 0


def _set_up(
    sources: list[Path | None], noise: AddNoise | None, crop: str | None, max_pixels: int
) -> tuple["Bench", "Tone", str]:
    from denoise_cli.batch.window import Slot
    from denoise_cli.inspection.crops import choose_crop
    from denoise_cli.inspection.sweep import Bench
    from denoise_cli.inspection.tone import Tone
    from denoise_cli.inspection.viewing import data_range_of, middle_plane, on_scale_of

    with naming(sources[0]):
        plane, which = middle_plane(readable(sources[0]), max_pixels)
    noisy, truth, title = plane.pixels, None, name_of(sources[0]) + which
    if noise:
        noisy, truth = noise(PlaneTask(Slot(plane), 0, ignore_progress, {})), plane.pixels
        title += f" with noise of {noise.sigma}"
    for reference in sources[1:]:
        with naming(reference):
            truth = on_scale_of(plane, middle_plane(readable(reference), max_pixels)[0], [], "the image")
    # Noise would widen the range of floats.
    cleanest = replace(plane, pixels=truth) if truth is not None and noisy.dtype.kind == "f" else plane
    bench = Bench(
        noisy, plane.valid, truth, data_range_of(cleanest), choose_crop(plane.pixels, crop, _CROP_SIDE)
    )
    return bench, Tone.of(cleanest, noisy), title


def _print(results: list["Result"], head: dict[str, Any], run: RunOptions) -> None:
    from denoise_cli.inspection.sweep import best_of

    best = best_of(results)
    rows = [["trial", "seconds", *(("PSNR", "SSIM", "MAE", "") if best else ())]]
    for result in results:
        trial, scores = result.trial, result.scores
        record = {**head, "method": trial.method, **result.report, **trial.settings}
        rows.append([trial.label, f"{result.seconds:.3f}"])
        if scores:
            record |= {"psnr": scores.psnr, "ssim": scores.ssim, "mae": scores.mae, "best": result is best}
            rows[-1] += [*score_cells(scores.psnr, scores.ssim, scores.mae), "best" if result is best else ""]
        if run.json:
            emit_json({**record, "seconds": round(result.seconds, 4)})
        if run.verbose:
            say(f"{trial.method}: {brief_report(result.report)}")
    if not run.json:
        emit_table(rows)
