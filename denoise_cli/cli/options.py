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
_KIND_NAMES, _FORMAT_NAMES = ", ".join(KINDS), ", ".join(WRITABLE)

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
Inputs = Annotated[
    list[str], typer.Argument(metavar="FILE...", help="The images or folders to read. Use - for stdin.")
]
Recursive = Annotated[
    bool, option("-r", "--recursive", help="Also read the images in subfolders.", section=FILES)
]
Seed = Annotated[
    int,
    count(
        "--seed",
        least=0,
        help="The seed of the random noise. The same seed gives the same noise. Default: 0.",
    ),
]
Crop = Annotated[
    str | None,
    checked(
        lambda _, text: parse_crop(text),
        "--crop",
        metavar="X,Y,W,H",
        help="The region to show, in pixels from the top left of the upright image, or `all`. By "
        "default, a region with much detail is chosen.",
    ),
]


@option_group
class Overruling:
    """The options that override the noise estimate."""

    assume: Annotated[
        str | None,
        checked(
            parse_assume,
            "--assume",
            metavar="|".join(get_args(Assumption)),
            help="Assume that there is noise over the whole image, even where it looks like texture.",
        ),
    ] = None
    noise_region: Annotated[
        str | None,
        checked(
            parse_region,
            "--noise-region",
            metavar="X,Y,W,H",
            help="Measure the noise in this featureless region, given in pixels from the top left of the "
            "upright image.",
        ),
    ] = None


@option_group
class AutoOverruling(Overruling):
    """The same options, with an `--assume` that also takes the kinds of data that `auto` recognises."""

    assume: Annotated[
        str | None,
        checked(
            parse_kinds,
            "--assume",
            metavar="KIND[,KIND]",
            help="Treat the image as this kind of data, or prevent that with no-KIND. Use `noise` if there "
            "is noise over the whole image, even where it looks like texture. The other kinds are "
            f"{_KIND_NAMES}.",
        ),
    ] = None


@option_group
class RunOptions:
    """The options of every command."""

    jobs: Annotated[
        int | None,
        count(
            "--jobs", "-j", help="The number of threads to use. Default: one for each core.", section=_RUNNING
        ),
    ] = None
    max_pixels: Annotated[
        int,
        count(
            "--max-pixels",
            help=f"Refuse an image that has more pixels than this. Default: {DEFAULT_MAX_PIXELS}.",
            section=_RUNNING,
        ),
    ] = DEFAULT_MAX_PIXELS
    json: Annotated[
        bool, option("--json", help="Print one line of JSON for each input on stdout.", section=_RUNNING)
    ] = False
    quiet: Annotated[
        bool, option("-q", "--quiet", help="Print only warnings and errors.", section=_RUNNING)
    ] = False
    verbose: Annotated[
        bool, option("-v", "--verbose", help="Also print the settings that were used.", section=_RUNNING)
    ] = False


@option_group
class BatchOptions:
    """The options of every command that writes an image for each input."""

    inputs: Inputs
    run: RunOptions
    output: Annotated[
        str | None,
        option(
            "-o",
            "--output",
            metavar="PATH",
            help="The file or folder to write, or - for stdout. By default, the result is written beside "
            "the input under a new name.",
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
    in_place: Annotated[
        bool, option("--in-place", help="Replace each input file with its result.", section=FILES)
    ] = False
    dry_run: Annotated[
        bool,
        option("--dry-run", help="Print what would be read and written, and write nothing.", section=FILES),
    ] = False
    format: Annotated[
        str | None,
        option(
            "--format",
            metavar="NAME",
            help=f"The output's format: {_FORMAT_NAMES}. By default, it follows the name after -o, or else "
            "the input's format.",
            section=FILES,
        ),
    ] = None
    quality: Annotated[
        int | None,
        count(
            "--quality",
            most=100,
            help="The quality of lossy output, from 1 to 100. The default is a high quality that keeps the "
            "file within 1.5 times the input's size.",
            section=FILES,
        ),
    ] = None
    strip: Annotated[
        bool,
        option(
            "--strip",
            help="Remove the metadata. The image keeps its orientation and its colours.",
            section=FILES,
        ),
    ] = False
    scheduler: Annotated[
        str | None,
        option(
            "--scheduler",
            metavar="ADDRESS",
            help="Run on the Dask cluster at this address. Its workers must see the same files.",
            section=_RUNNING,
        ),
    ] = None


@option_group
class DenoiseOptions(BatchOptions):
    """The batch options, with those that limit a method's work or show what it did."""

    mask: Annotated[
        str | None,
        option(
            "--mask",
            metavar="FILE",
            help="Denoise only where this image, of the input's size, is white. Black keeps the input, and "
            "grey mixes the input with the result.",
            section=FILES,
        ),
    ] = None
    parts: Annotated[
        str | None,
        checked(
            _check_names,
            "--parts",
            metavar="NAME[,NAME]",
            help="Denoise only these FITS extensions or OpenEXR layers, and copy the others. `all` "
            "denoises every part, and also data that any file marks as not being an image, such as "
            "MRI phase.",
            section=FILES,
        ),
    ] = None
    html: Annotated[
        str | None,
        option(
            "--html",
            metavar="FILE",
            help="Write an HTML page that shows each image before and after, and what was removed.",
            section=FILES,
        ),
    ] = None
    residual: Annotated[
        str | None,
        option(
            "--residual",
            metavar="PATH",
            help="Save the input minus the result, as float32, in a .tif or .npy file. For several inputs, "
            "give a folder.",
            section=FILES,
        ),
    ] = None


@option_group
class Effect:
    """The options for a method's strength, the samples that it changes and the output's type."""

    strength: Annotated[
        float | None,
        number(
            "--strength",
            help="How strongly to denoise. A higher value is smoother, and 0 changes nothing. Default: 1.",
        ),
    ] = None
    channels: Annotated[
        str | None,
        option(
            "--channels",
            metavar="LIST",
            help="Denoise only these channels. Give indexes, names such as y or cb,cr, or a hyperstack's "
            "channel names.",
        ),
    ] = None
    nodata: Annotated[
        float | None,
        option(
            "--nodata",
            metavar="VALUE",
            help="The value that marks missing data. Such samples are kept, and do not affect their "
            "neighbours.",
        ),
    ] = None
    dtype: Annotated[
        SampleType | None,
        choice(
            "--dtype",
            SampleType,
            help="The output's sample type. Floats keep the input's units. From one integer type to "
            "another, values are scaled to the new range.",
            section=FILES,
        ),
    ] = None


@option_group
class ColorEffect(Effect):
    """An `Effect` with a choice of colour space."""

    color_space: Annotated[
        ColorSpace | None,
        choice(
            "--color-space",
            ColorSpace,
            help="The colour space in which to denoise, and in which --channels is read.",
        ),
    ] = None


def with_option_groups(command: Callable[..., int]) -> Callable[..., int]:
    """Wrap `command` for Typer, replacing each dataclass parameter by that class's fields."""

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
