"""Telling a render's light from its albedo and its data, by the names that renderers give them."""

import re
from collections.abc import Iterator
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
# Blender's, Arnold's and Mitsuba's, the best guide first: the whole albedo, the diffuse one, other lobes'.
_ALBEDOS = (
    r"(denoising )?albedo",
    r"denoise albedo( noisy)?",
    r"diff(use)? (col(or)?|albedo)|diffcol",
    r"(\w+ )*albedo|(gloss|glossy|trans|transmission|subsurface) ?col(or)?",
)


class Layer(NamedTuple):
    part: int
    name: str
    """Without its view: `ViewLayer.Combined`. That of its part, if its channels have none."""
    view: str
    colours: tuple[str, ...]
    alpha: str | None

    @property
    def view_layer(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def words(self) -> str:
        """Of the pass alone, in lower case and without numbers: `diff col`."""
        last = self.name.rpartition(".")[2]
        return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", last)).lower()

    @property
    def albedo_rank(self) -> int | None:
        return next((rank for rank, names in enumerate(_ALBEDOS) if re.fullmatch(names, self.words)), None)


def layers_to_denoise(parts: list[Part]) -> dict[Layer, Layer | None]:
    """Part by part, the main one first, each with its albedo. An albedo is one only if nothing else is."""
    layers = [layer for index, part in enumerate(parts) for layer in _colour_layers(index, part)]
    albedos = [layer for layer in layers if layer.albedo_rank is not None]
    lights = [layer for layer in layers if layer not in albedos and not _is_data(layer)]
    return {light: _albedo_of(light, albedos) for light in lights} or dict.fromkeys(albedos)


def _albedo_of(light: Layer, albedos: list[Layer]) -> Layer | None:
    own = (it for it in albedos if (it.view, it.view_layer) == (light.view, light.view_layer))
    return min(own, key=lambda it: (it.albedo_rank, it.part != light.part), default=None)


def _colour_layers(index: int, part: Part) -> Iterator[Layer]:
    groups: dict[str, dict[str, str]] = {}
    for channel in part.channels():
        if channel.is_float and channel.sampling == (1, 1) and not part.is_deep:
            prefix, _, last = channel.name.rpartition(".")
            groups.setdefault(prefix, {})[last.lower()] = channel.name
    for prefix in sorted(groups, key=lambda prefix: (bool(prefix), not prefix.endswith("Combined"), prefix)):
        names = groups[prefix]
        colours = next((each for each in _COLOURS if set(each) <= names.keys()), None)
        if colours and not (colours == ("y",) and "x" in names):  # A vector has a Y too.
            alpha = names.get("a") or names.get("alpha")
            yield Layer(index, *_name_and_view(prefix, part), tuple(names[each] for each in colours), alpha)


def _name_and_view(prefix: str, part: Part) -> tuple[str, str]:
    """Channels that name no view are of their part's first. A part's own name often has its view in it."""
    views, path = part.views, prefix.split(".")
    view = next((each for each in reversed(path) if each in views), views[0] if views else "")
    name = ".".join(each for each in path if each != view) or part.text("name")
    if view:
        name = re.sub(rf"^{re.escape(view)}(\.|_|$)|[._-]{re.escape(view)}$", "", name)
    return name, view


def _is_data(layer: Layer) -> bool:
    words = layer.words.split()
    return any(_DATA_WORDS.fullmatch(word) for word in (*words, "".join(words)))
