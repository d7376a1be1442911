"""The choices and checks that the command line and the Python API share. Imports no numpy."""

import math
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

DEFAULT_NEIGHBORS, MOST_NEIGHBORS = 3, 16
"""Planes on each side that help a plane of a stack."""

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
