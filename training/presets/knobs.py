"""The parts of a recipe that the fit may change: continuous parameters (knobs) and patch groupings."""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

Stored = dict[str, Any]
"""A recipe as `asdict` gives it."""
Place = tuple[str | int, ...]

# With these radii, a row of the search window nearly fills a whole number of vectors.
_RADII = 3, 7, 11, 15, 23, 31


class Swap(NamedTuple):
    place: Place
    grouping: dict[str, Any]


def at(recipe: Stored, place: Place) -> Any:
    value: Any = recipe
    for key in place:
        value = value[key]
    return value


def _passes(recipe: Stored) -> Iterator[Place]:
    for depth, scale in enumerate(recipe["scales"]):
        for name in ("passes", "chroma_passes"):
            yield from (("scales", depth, name, index) for index in range(len(scale[name])))


def knobs(recipe: Stored) -> list[Place]:
    places: list[Place] = [("sharpness", name) for name in recipe["sharpness"] or ()]
    places += [("rise_with_noise",)] * bool(recipe["rise_with_noise"])
    for depth, scale in enumerate(recipe["scales"]):
        for name in ("soft", "sharp", "least_detail"):
            values = scale[name] or ()
            places += [("scales", depth, name, at) for at, it in enumerate(values) if it]
        if len(recipe["scales"]) > 1:  # With only one scale, these factors would duplicate `shrink`.
            places += [("scales", depth, "chroma"), *[("scales", depth, "luma")] * (not scale["soft"])]
    for place in _passes(recipe):
        places += [(*place, "shrink"), *[(*place, "noise_kept")] * (place[-1] != 0)]
    return places


def steps(places: list[Place]) -> np.ndarray:
    """Return the matrix that takes the differences between adjacent knots of each curve."""
    unit = np.eye(len(places))
    knots = (index for index, place in enumerate(places) if {"soft", "sharp"} & set(place) and place[-1])
    return np.array([unit[index] - unit[index - 1] for index in knots]).reshape(-1, len(places))


def turned(recipe: Stored, places: list[Place], amounts: np.ndarray) -> Stored:
    """Return a copy of the recipe in which the knobs at `places` are multiplied by `exp(amounts)`."""
    recipe = copy.deepcopy(recipe)
    for place, amount in zip(places, amounts, strict=True):
        new = at(recipe, place) * np.exp(amount)
        at(recipe, place[:-1])[place[-1]] = round(float(min(new, 1) if "noise_kept" in place else new), 3)
    return recipe


def swaps(recipe: Stored) -> Iterator[Swap]:
    """Yield each grouping that is one step from a pass's own and whose patches still cover the image."""
    for place in _passes(recipe):
        old = at(recipe, place)["grouping"]
        patch, stride, members, radius = (old[key] for key in ("patch", "stride", "members", "radius"))
        more = 4 * max(members // 16, 1)
        steps = [
            *({"patch": patch + each, "stride": stride + each} for each in (-1, 1)),
            *({"stride": stride + each} for each in (-1, 1)),
            *({"members": members + each} for each in (-more, more)),
            *({"radius": each} for each in _RADII if abs(_RADII.index(each) - _RADII.index(radius)) == 1),
        ]
        for new in (old | step for step in steps):
            if 2 <= new["stride"] <= new["patch"] <= 9 and new["patch"] >= 3 and new["members"] >= 8:
                yield Swap(place, new)


def swapped(recipe: Stored, chosen: list[Swap]) -> Stored:
    recipe = copy.deepcopy(recipe)
    for place, grouping in chosen:
        at(recipe, place)["grouping"] = grouping
    return recipe
