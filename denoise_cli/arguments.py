"""The choices and checks that the command line and the Python API share. Imports no numpy."""

import math
from collections.abc import Iterable, Sequence
from numbers import Integral, Real
from typing import Any, Literal, get_args

ColorSpace = Literal["rgb", "ycbcr", "opponent"]
TvSolver = Literal["accelerated", "picard"]
AutoPreset = Literal["fast", "balanced", "best"]
LowRankPreset = Literal["fast", "balanced", "best", "paper"]
ImpulsePreset = Literal["balanced", "paper", "acwmf", "dpvm"]
ImpulseKind = Literal["auto", "random", "salt-pepper", "hot", "dead"]
Potential = Literal["power", "log", "log-cosh", "sqrt"]
RootSolver = Literal["secant-like", "newton", "secant"]
SampleType = Literal["uint8", "uint16", "float32"]
Content = Literal["labels", "mosaic"]
Assumption = Literal["noise"]
Kind = Literal[
    "jpeg",
    "counts",
    "page",
    "dithering",
    "labels",
    "fill",
    "holes",
    "mosaic",
    "rician",
    "render",
    "hdr",
    "linear",
    "impulses",
    "hot-pixels",
    "waves",
    "halftone",
    "row-banding",
    "column-banding",
]
"""What `auto` can recognise, in the order in which it looks."""
KINDS: tuple[Kind, ...] = get_args(Kind)

Assume = str | Sequence[str]
"""`noise` and, for `auto`, `Kind`s, in a list or with commas between them. `no-` before one forbids it."""
Region = str | Sequence[int]
"""X, Y, width and height, in a list or with commas between them."""
LEAST_REGION = 32  # In pixels a side. The spectrum is measured in windows of this size.

DEFAULT_NEIGHBORS, MOST_NEIGHBORS = 3, 16
"""How many adjacent planes on each side are used to denoise a plane of a stack."""

Report = dict[str, Any]
"""What a method found and used, as JSON values. `summary` is one line; `warnings` is a list of lines."""


class ArgumentError(ValueError):
    """An option is wrong in itself, or wrong for the image that it was given with."""


def check_choice(name: str, value: object, choices: object) -> None:
    """Refuse a value that the `Literal` type `choices` does not list."""
    if value not in get_args(choices):
        raise ArgumentError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}")


def check_number(name: str, value: object, *, positive: bool = False) -> None:
    """Refuse anything but None or a finite number that is not negative (nor zero, if `positive`)."""
    if value is None:
        return
    number = float(value) if isinstance(value, Real) and not isinstance(value, bool) else math.nan
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        bound = "above 0" if positive else "of 0 or more"
        raise ArgumentError(f"{name} must be a finite number {bound}, not {value!r}")


def check_count(name: str, value: object, least: int = 1, most: float = math.inf) -> None:
    """Refuse anything but None or a whole number from `least` to `most`."""
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        bound = f"of {least} or more" if math.isinf(most) else f"from {least} to {most}"
        raise ArgumentError(f"{name} must be a whole number {bound}, not {value!r}")


def parse_sigma(text: str) -> list[tuple[float, bool]]:
    """Split `20`, `40,20,30` or `8%` into (number, whether it is a percentage) pairs."""
    levels = []
    for part in map(str.strip, text.split(",")):
        try:
            number = float(part.removesuffix("%"))
        except ValueError:
            raise ArgumentError(f"sigma must look like 20, 40,20,30 or 8%, not {text!r}") from None
        check_number("sigma", number)
        levels.append((number, part.endswith("%")))
    return levels


def parse_assume(name: str, value: Assume | None) -> frozenset[str]:
    """Parse `assume` for a method that recognises no kinds of data."""
    words = _words(value)
    for word in words:
        if word != "noise":
            is_kind = word.removeprefix("no-") in (*KINDS, "noise")
            raise ArgumentError(f"{name} must be noise, not {word!r}" + ", which only auto takes" * is_kind)
    return frozenset(words)


def parse_kinds(name: str, value: Assume | None) -> tuple[frozenset[str], frozenset[str]]:
    """Return the kinds that are forced and the kinds that are forbidden."""
    words, known = _words(value), (*get_args(Assumption), *KINDS)
    for word in words:
        if word.removeprefix("no-") not in known:
            raise ArgumentError(
                f"{name} must be among {', '.join(known)}, each with an optional no- in front, not {word!r}"
            )
        if f"no-{word}" in words:
            raise ArgumentError(f"{name} cannot have both {word} and no-{word}")
    return frozenset(words).intersection(known), frozenset(each for each in known if f"no-{each}" in words)


def _words(value: Assume | None) -> list[str]:
    words = value.split(",") if isinstance(value, str) else () if value is None else value
    return [str(word).strip() for word in (words if isinstance(words, Iterable) else [words])]


def parse_region(name: str, value: Region) -> tuple[int, int, int, int]:
    parts = value.split(",") if isinstance(value, str) else value if isinstance(value, Iterable) else ()
    try:
        # Parsing each value as text rejects fractions and booleans.
        left, top, width, height = (int(str(part)) for part in parts)
    except ValueError:
        raise ArgumentError(f"{name} must be X,Y,W,H in whole pixels, not {value!r}") from None
    if min(left, top) < 0:
        raise ArgumentError(f"{name} must start inside the image, not at {left},{top}")
    if min(width, height) < LEAST_REGION:
        raise ArgumentError(
            f"{name} is too small: it needs {LEAST_REGION} pixels a side, not {width}x{height}"
        )
    return left, top, width, height


def check_region_fits(region: tuple[int, int, int, int], width: int, height: int) -> None:
    if region[0] + region[2] > width or region[1] + region[3] > height:
        box = ",".join(map(str, region))
        raise ArgumentError(f"the noise region {box} reaches outside this {width}x{height} image")
