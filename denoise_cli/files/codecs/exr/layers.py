"""Telling a render's light from its albedo and its data, by its header and by the usual names."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from denoise_cli.files.codecs.exr.parts import Part

_COLOURS = (("r", "g", "b"), ("red", "green", "blue"), ("y",))
# Data is often stored as R, G and B too. These say so at either end of a name: `mask_hero`, `sh_normal`.
_DATA = (
    r"z?depth|disparity|(bump)?normals?|tangent|(world)?position|motion|motionvectors?|velocity|vectors?|uv[sw]?|"
    r"stmap|(object|material|mtl|render)?ids?|crypto(matte|object|material|asset)?|(multi)?mattes?|masks?|variance"
)
# These could be a lamp's name as well, so they say so only among their kind: `P_world`, but not `key_point`.
_BARE_DATA = (
    r"z|mist|distance|n|nn|nw|nworld|norm|p|pw|pz|pref|pworld|pos|point|mv|speed|flow|forward|backward|st|index|"
    r"indexob|indexma|alpha|coverage|samples?|count"
)
_QUALIFIERS = (
    r"world|camera|cam|object|ob|material|ma|ref|rest|volume|debug|denoise|denoising|noisy|optical|aov"
)
_DATA_NAME = re.compile(
    rf"({_DATA})( .*)?|.* ({_DATA})|(({_QUALIFIERS}) )*({_BARE_DATA})( ({_BARE_DATA}|{_QUALIFIERS}))*"
)
# The rest of such a name is the user's own for a group of lamps.
_LIGHT_GROUP = re.compile(r"(combined|rgba|beauty) (?!(.* )?variance$).*")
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
    def pass_name(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def albedo_rank(self) -> int | None:
        if _LIGHT_GROUP.fullmatch(words := _words(self.pass_name)):
            return None
        return next((rank for rank, names in enumerate(_ALBEDOS) if re.fullmatch(names, words)), None)


def layers_to_denoise(parts: list[Part]) -> dict[Layer, Layer | None]:
    """Part by part, the main one first, each with its albedo. An albedo is one only if nothing else is."""
    layers = [layer for index, part in enumerate(parts) for layer in _colour_layers(index, part)]
    albedos = [layer for layer in layers if layer.albedo_rank is not None]
    others = {*albedos, *_declared_data(parts, layers), *_named_data(layers)}
    lights = [layer for layer in layers if layer not in others]
    return {light: _albedo_of(light, albedos) for light in lights} or dict.fromkeys(albedos)


def names_of(parts: list[Part], layers: list[Layer]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """For a report: those of these layers, and those of all else but their alpha."""

    def label(index: int, channel: str, otherwise: str) -> str:
        name, view = _name_and_view(channel.rpartition(".")[0], parts[index])
        return (name or otherwise) + f" ({view})" * bool(view)

    own = tuple(label(it.part, it.colours[0], "RGB" if it.colours[1:] else it.colours[0]) for it in layers)
    used = {(layer.part, name) for layer in layers for name in (*layer.colours, layer.alpha)}
    every = ((index, channel.name) for index, part in enumerate(parts) for channel in part.channels())
    labels = ((label(*each, each[1].rpartition(".")[2]), each[1]) for each in every if each not in used)
    return own, tuple(
        dict.fromkeys(f"{name}: {channel}" if name in own else name for name, channel in labels)
    )


def _albedo_of(light: Layer, albedos: list[Layer]) -> Layer | None:
    own = (it for it in albedos if (it.view, it.view_layer) == (light.view, light.view_layer))
    return min(own, key=lambda it: (it.albedo_rank, it.part != light.part), default=None)


def _colour_layers(index: int, part: Part) -> Iterator[Layer]:
    groups: dict[str, dict[str, str]] = {}
    for channel in part.channels():
        if channel.type > 0 and channel.sampling == (1, 1) and not part.is_deep:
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


def _words(name: str) -> str:
    """In lower case and without numbers: `diff col`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)).lower()


def _named_data(layers: list[Layer]) -> Iterator[Layer]:
    """What comes before a pass's name counts too, as in `P.main`, unless it is the name of a view layer."""
    view_layers = {layer.view_layer for layer in layers if layer.pass_name == "Combined"}
    for layer in layers:
        names = [layer.pass_name] if layer.view_layer in view_layers else layer.name.split(".")
        spellings = (each for words in map(_words, names) for each in (words, words.replace(" ", "")))
        if not _LIGHT_GROUP.fullmatch(_words(layer.pass_name)) and any(map(_DATA_NAME.fullmatch, spellings)):
            yield layer


def _declared_data(parts: list[Part], layers: list[Layer]) -> set[Layer]:
    """Cryptomattes, whatever their name, and the parts whose colour space is `data` when others have one."""
    stems = {
        part.text(key).rpartition(".")[2]
        for part in parts
        for key in part.attributes
        if re.fullmatch("cryptomatte/[^/]*/name", key)
    } - {""}
    are_data = [part.text("colorInteropID") == "data" for part in parts]
    return {
        layer
        for layer in layers
        if (are_data[layer.part] and not all(are_data))
        or {layer.pass_name, re.sub(r"\d\d$", "", layer.pass_name)} & stems
    }
