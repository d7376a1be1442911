"""The options that commands share, each declared once."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass, is_dataclass
from functools import partial
from typing import Annotated, Any, TypeVar, dataclass_transform, get_args

import typer

from denoise_cli.arguments import (
    KINDS,
    ArgumentError,
    Assumption,
    ColorSpace,
    SampleType,
    check_count,
    check_number,
    parse_assume,
    parse_kinds,
    parse_region,
    parse_sigma,
)
from denoise_cli.files.codecs.table import DEFAULT_MAX_PIXELS, WRITABLE
from denoise_cli.inspection.text import parse_crop

FILES, _RUNNING = "Files", "Running"

Group = TypeVar("Group")


@dataclass_transform(eq_default=False)
def option_group(cls: type[Group]) -> type[Group]:
    """A dataclass of options. It has only an `__init__`, since each method that is made slows every start."""
    return dataclass(repr=False, eq=False)(cls)


def option(*names: str, help: str, section: str | None = None, **settings: Any) -> Any:
    return typer.Option(*names, help=help, rich_help_panel=section, **settings)


def checked(check: Callable[[str, Any], object], *names: str, **settings: Any) -> Any:
    """An option whose value, if it has one, goes through `check(flag, value)` before any file is read."""

    def callback(value: Any) -> Any:
        if value is not None:
            check(names[0], value)
        return value

    return option(*names, callback=callback, **settings)


def number(*names: str, positive: bool = False, **settings: Any) -> Any:
    """An option for a finite number that is not negative."""
    return checked(partial(check_number, positive=positive), *names, metavar="X", **settings)


def count(*names: str, least: int = 1, most: float = float("inf"), **settings: Any) -> Any:
    """An option for a whole number."""
    return checked(partial(check_count, least=least, most=most), *names, metavar="N", **settings)


def choice(name: str, choices: Any, **settings: Any) -> Any:
    """An option for one of the values of a `Literal` type."""
    return option(name, metavar="|".join(get_args(choices)), **settings)


def noise_level(*names: str, **settings: Any) -> Any:
    """An option for `20`, `40,20,30` or `8%`."""
    return checked(lambda _, text: parse_sigma(text), *names, metavar="LEVEL", **settings)


def _check_names(flag: str, text: str) -> None:
    if not all(name.strip() for name in text.split(",")):
        raise ArgumentError(f"{flag} needs names with commas between them, not {text!r}")


# Paths stay text: `Path` would lose the difference between `-` and `./-`, and between `out` and `out/`.
Inputs = Annotated[list[str], typer.Argument(metavar="FILE...", help="Images, folders, or - for stdin.")]
Recursive = Annotated[bool, option("-r", "--recursive", help="Go into subfolders.", section=FILES)]
Seed = Annotated[int, count("--seed", least=0, help="The same seed gives the same noise. Default: 0.")]
Crop = Annotated[
    str | None,
    checked(
        lambda _, text: parse_crop(text),
        "--crop",
        metavar="X,Y,W,H",
        help="The part to show, in pixels from the top left as viewed, or `all`. Default: a detailed part.",
    ),
]


@option_group
class Overruling:
    """What the commands that estimate noise take."""

    assume: Annotated[
        str | None,
        checked(
            parse_assume,
            "--assume",
            metavar="|".join(get_args(Assumption)),
            help="There is noise all over, even where it could be texture.",
        ),
    ] = None
    noise_region: Annotated[
        str | None,
        checked(
            parse_region,
            "--noise-region",
            metavar="X,Y,W,H",
            help="Measure the noise in this featureless box, in pixels from the top left as viewed.",
        ),
    ] = None


@option_group
class AutoOverruling(Overruling):
    """The same, with the kinds that `auto` recognises."""

    assume: Annotated[
        str | None,
        checked(
            parse_kinds,
            "--assume",
            metavar="KIND[,KIND]",
            help="Force a step, or forbid it with no-KIND. `noise`: there is noise all over, even where it "
            f"could be texture. The other kinds: {', '.join(KINDS)}.",
        ),
    ] = None


@option_group
class RunOptions:
    """What every command takes."""

    jobs: Annotated[
        int | None,
        count("--jobs", "-j", help="Threads, for files and tiles together. Default: all.", section=_RUNNING),
    ] = None
    max_pixels: Annotated[
        int,
        count("--max-pixels", help=f"Refuse larger images. Default: {DEFAULT_MAX_PIXELS}.", section=_RUNNING),
    ] = DEFAULT_MAX_PIXELS
    json: Annotated[bool, option("--json", help="Report as JSON lines on stdout.", section=_RUNNING)] = False
    quiet: Annotated[
        bool, option("-q", "--quiet", help="Say nothing but warnings and errors.", section=_RUNNING)
    ] = False
    verbose: Annotated[
        bool, option("-v", "--verbose", help="Also say the settings used.", section=_RUNNING)
    ] = False


@option_group
class BatchOptions:
    """What every command that turns images into images takes."""

    inputs: Inputs
    run: RunOptions
    output: Annotated[
        str | None,
        option(
            "-o",
            "--output",
            metavar="PATH",
            help="A file, a folder, or - for stdout. Default: beside the input, under a new name.",
            section=FILES,
        ),
    ] = None
    recursive: Recursive = False
    update: Annotated[
        bool,
        option(
            "--update",
            help="Skip a file if its input, its options and its output have not changed.",
            section=FILES,
        ),
    ] = False
    in_place: Annotated[bool, option("--in-place", help="Replace the inputs.", section=FILES)] = False
    dry_run: Annotated[
        bool, option("--dry-run", help="Print the plan, and write nothing.", section=FILES)
    ] = False
    format: Annotated[
        str | None,
        option(
            "--format",
            metavar="NAME",
            help=f"One of {', '.join(WRITABLE)}. Default: by the name after -o, or the input's.",
            section=FILES,
        ),
    ] = None
    quality: Annotated[
        int | None,
        count(
            "--quality",
            most=100,
            help="Of lossy output, 1 to 100. Default: high, in up to 1.5 times the size.",
            section=FILES,
        ),
    ] = None
    strip: Annotated[
        bool, option("--strip", help="Drop metadata; orientation and colours stay right.", section=FILES)
    ] = False
    scheduler: Annotated[
        str | None,
        option(
            "--scheduler",
            metavar="ADDRESS",
            help="Send the files to a Dask cluster that shares this storage.",
            section=_RUNNING,
        ),
    ] = None


@option_group
class DenoiseOptions(BatchOptions):
    """The same, with the mask and the ways to see what a method did."""

    mask: Annotated[
        str | None,
        option(
            "--mask",
            metavar="FILE",
            help="Read an image of the input's size that says where to denoise: white takes the result, "
            "black keeps the input, and grey mixes them.",
            section=FILES,
        ),
    ] = None
    parts: Annotated[
        str | None,
        checked(
            _check_names,
            "--parts",
            metavar="NAME[,NAME]",
            help="Denoise these FITS extensions or OpenEXR layers, and copy the others. `all` also takes "
            "the values in any file that are marked as no picture, such as a phase.",
            section=FILES,
        ),
    ] = None
    html: Annotated[
        str | None,
        option(
            "--html",
            metavar="FILE",
            help="Save one page that shows each image before and after, and what was removed.",
            section=FILES,
        ),
    ] = None
    residual: Annotated[
        str | None,
        option(
            "--residual",
            metavar="PATH",
            help="Save input minus result as float32, in a .tif or a .npy; a folder for many inputs.",
            section=FILES,
        ),
    ] = None


@option_group
class Effect:
    """How much a method changes, where, and into what type."""

    strength: Annotated[
        float | None,
        number("--strength", help="More is smoother, and 0 changes nothing. Default: 1."),
    ] = None
    channels: Annotated[
        str | None,
        option(
            "--channels",
            metavar="LIST",
            help="Change only these: indexes, names such as y or cb,cr, or a hyperstack's own names.",
        ),
    ] = None
    nodata: Annotated[
        float | None,
        option("--nodata", metavar="VALUE", help="A fill value: such samples are kept, and affect nothing."),
    ] = None
    dtype: Annotated[
        SampleType | None,
        choice(
            "--dtype",
            SampleType,
            help="Of the output. Floats keep the input's units; between integers the range is scaled.",
            section=FILES,
        ),
    ] = None


@option_group
class ColorEffect(Effect):
    """An `Effect` in a colour space of choice."""

    color_space: Annotated[
        ColorSpace | None, choice("--color-space", ColorSpace, help="The space that the channels are in.")
    ] = None


def with_option_groups(command: Callable[..., int]) -> Callable[..., int]:
    """`command` as Typer needs it: each parameter that is a dataclass gives way to that class's fields."""

    def flat_command(**values: Any) -> int:
        return _call(command, values)

    parameters = _flattened(command)
    flat_command.__doc__ = command.__doc__
    flat_command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    flat_command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    return flat_command


def _flattened(function: Callable[..., Any]) -> list[inspect.Parameter]:
    own, grouped = [], []
    for parameter in inspect.signature(function).parameters.values():
        if _is_group(parameter):
            grouped += _flattened(parameter.annotation)
        else:
            own.append(parameter.replace(kind=parameter.KEYWORD_ONLY))
    return own + grouped


def _call(function: Callable[..., Any], values: dict[str, Any]) -> Any:
    parameters = inspect.signature(function).parameters.items()
    return function(
        **{name: _call(it.annotation, values) if _is_group(it) else values[name] for name, it in parameters}
    )


def _is_group(parameter: inspect.Parameter) -> bool:
    return isinstance(parameter.annotation, type) and is_dataclass(parameter.annotation)
