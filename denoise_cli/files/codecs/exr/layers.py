"""Telling a render's colour layers from its data, by the names that renderers give them."""

import re
from typing import NamedTuple

from denoise_cli.files.codecs.exr.parts import Part

_COLOURS = (("r", "g", "b"), ("red", "green", "blue"), ("y",))
# These are often stored as R, G and B too.
_DATA_WORDS = re.compile(
    r"z|z?depth|mist|distance|disparity|n|nw|nworld|norm|(?:bump)?normals?|tangent|p|pw|pz|pref|pworld|pos|"
    r"(?:world)?position|point|motion|motionvectors?|mv|velocity|vectors?|speed|flow|forward|backward|uvs?|uvw|"
    r"st|stmap|ids?|(?:object|material|mtl|render)id|index|indexob|indexma|crypto(?:matte|object|material|asset)?|"
    r"(?:multi)?mattes?|masks?|alpha|coverage|samples?|count|variance"
)


class Layer(NamedTuple):
    colours: tuple[str, ...]
    alpha: str | None


def colour_layers(part: Part) -> list[Layer]:
    """The main one first."""
    if part.is_deep:
        return []
    groups: dict[str, dict[str, str]] = {}
    for channel in part.channels():
        if channel.is_float and channel.sampling == (1, 1):
            layer, _, last = channel.name.rpartition(".")
            groups.setdefault(layer, {})[last.lower()] = channel.name
    layers = []
    for layer, names in sorted(
        groups.items(), key=lambda group: (not group[0].endswith("Combined"), group[0])
    ):
        colours = next((each for each in _COLOURS if set(each) <= names.keys()), None)
        is_vector = colours == ("y",) and "x" in names
        if colours and not is_vector and not _is_data(layer or part.value("name").decode("latin-1")):
            layers.append(Layer(tuple(names[each] for each in colours), names.get("a") or names.get("alpha")))
    return sorted(layers, key=lambda layer: "." in layer.colours[0])


def _is_data(name: str) -> bool:
    words = re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)
    return any(_DATA_WORDS.fullmatch(word.lower()) for word in (*words, "".join(words)))
