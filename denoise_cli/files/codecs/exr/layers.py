"""Classifying a render's layers as light, albedo or data, from the header and from conventional names."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from denoise_cli.files.codecs.exr.parts import Channel, Part
from denoise_cli.files.parts import named_parts

_ALPHAS = "a", "alpha"
_COLOURS = (("r", "g", "b"), ("red", "green", "blue"), ("y",))
# Data passes are often stored as R, G and B too. These words mark a layer as data at either end of its name:
# `mask_hero`, `sh_normal`.
_DATA = (
    r"z?depth|disparity|(bump)?normals?|tangent|(world)?positions?|motion|motionvectors?|velocity|vectors?|uv[sw]?|"
    r"stmap|(object|material|mtl|render)?ids?|crypto(matte|object|material|asset)?|(multi)?mattes?|masks?|variance"
)
# These words could also name a lamp, so they mark data only if the rest of the name consists of such words or
# qualifiers: `P_world`, but not `key_point`.
_WEAK_DATA = (
    r"z|mist|distance|n|nn|nw|nworld|norm|p|pw|pz|pref|pworld|pos|point|mv|speed|flow|forward|backward|st|index|"
    r"indexob|indexma|alpha|coverage|samples?|count"
)
_QUALIFIERS = (
    r"world|camera|cam|object|ob|material|ma|ref|rest|volume|debug|denoise|denoising|noisy|optical|aov"
)
_DATA_NAME = re.compile(
    rf"({_DATA})( .*)?|.* ({_DATA})|(({_QUALIFIERS}) )*({_WEAK_DATA})( ({_WEAK_DATA}|{_QUALIFIERS}))*"
)
# After these prefixes, the rest of a name is the user's own name for a light group.
_LIGHT_GROUP = re.compile(r"(combined|rgba|beauty) (?!(.* )?variance$).*")
# These are the albedo names of Blender, Arnold and Mitsuba, with the best guide first: the total albedo, then
# the diffuse albedo, then those of other lobes.
_ALBEDOS = (
    r"(denoising )?albedo",
    r"denoise albedo( noisy)?",
    r"diff(use)? (col(or)?|albedo)|diffcol",
    r"(\w+ )*albedo|(gloss|glossy|trans|transmission|subsurface) ?col(or)?",
)


class Layer(NamedTuple):
    part: int
    name: str
    """The name without the view, such as `ViewLayer.Combined`. Unprefixed channels use the part's name."""
    view: str
    colours: tuple[str, ...]
    alpha: str | None

    @property
    def label(self) -> str:
        name = self.name or ("RGB" if self.colours[1:] else self.colours[0])
        return name + f" ({self.view})" * bool(self.view)

    @property
    def is_named_light(self) -> bool:
        """Whether the name marks this layer as the main image or as a light group."""
        return not self.name or bool(_LIGHT_GROUP.fullmatch(f"{_name_as_words(self.pass_name)} "))

    @property
    def view_layer(self) -> str:
        return self.name.rpartition(".")[0]

    @property
    def pass_name(self) -> str:
        return self.name.rpartition(".")[2]

    @property
    def albedo_rank(self) -> int | None:
        if _LIGHT_GROUP.fullmatch(words := _name_as_words(self.pass_name)):
            return None
        return next((rank for rank, names in enumerate(_ALBEDOS) if re.fullmatch(names, words)), None)


def layers_to_denoise(parts: list[Part], is_light: Callable[[Layer], bool]) -> dict[Layer, Layer | None]:
    """Return the layers to denoise, each mapped to its albedo, in part order with the main layer first.

    `is_light` judges a layer by its values. If no layer is light, the albedo layers are returned instead, or
    failing those the layers that `is_light` rejected.
    """
    layers, albedos = _colour_layers_and_albedos(parts)
    others = {*albedos, *_declared_data(parts, layers), *_named_data(layers)}
    rest = [layer for layer in layers if layer not in others]
    lights = filter(is_light, rest)
    return {light: _albedo_of(light, albedos) for light in lights} or dict.fromkeys(albedos or rest)


def layers_named(parts: list[Part], wanted: Sequence[str]) -> dict[Layer, Layer | None]:
    """Return the layers named in `wanted`, each mapped to its albedo.

    Vectors and single channels may be named too.
    """
    layers, albedos = _colour_layers_and_albedos(parts)
    by_label = defaultdict[tuple[int, str, str], list[str]](list)
    for index, channel in _channels_outside(parts, layers):
        if parts[index].can_filter(channel) and channel.name.rpartition(".")[2].lower() not in _ALPHAS:
            name, view = _name_and_view(channel.name.rpartition(".")[0], parts[index])
            has_colours = any((it.part, it.name, it.view) == (index, name, view) for it in layers)
            by_label[index, channel.name if has_colours or not name else name, view].append(channel.name)
    layers += [Layer(*key, tuple(channels), None) for key, channels in by_label.items()]
    names = {
        it: (it.label, it.name or it.label, it.pass_name) for it in sorted(layers, key=lambda it: it.part)
    }
    return {it: None if it in albedos else _albedo_of(it, albedos) for it in named_parts(names, wanted)}


def names_of(parts: list[Part], layers: list[Layer]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return, for the report, the labels of `layers` and of everything else except their alpha channels."""
    own, copied = tuple(layer.label for layer in layers), []
    for index, channel in _channels_outside(parts, layers):
        prefix, _, last = channel.name.rpartition(".")
        label = Layer(index, *_name_and_view(prefix, parts[index]), (last,), None).label
        copied.append(f"{label}: {channel.name}" if label in own else label)
    return own, tuple(dict.fromkeys(copied))


def _channels_outside(parts: list[Part], layers: list[Layer]) -> list[tuple[int, Channel]]:
    used = {(layer.part, name) for layer in layers for name in (*layer.colours, layer.alpha)}
    return [(at, it) for at, part in enumerate(parts) for it in part.channels() if (at, it.name) not in used]


def _colour_layers_and_albedos(parts: list[Part]) -> tuple[list[Layer], list[Layer]]:
    layers = [layer for index, part in enumerate(parts) for layer in _colour_layers(index, part)]
    return layers, [layer for layer in layers if layer.albedo_rank is not None]


def _albedo_of(light: Layer, albedos: list[Layer]) -> Layer | None:
    own = (it for it in albedos if (it.view, it.view_layer) == (light.view, light.view_layer))
    return min(own, key=lambda it: (it.albedo_rank, it.part != light.part), default=None)


def _colour_layers(index: int, part: Part) -> Iterator[Layer]:
    groups: dict[str, dict[str, str]] = {}
    for channel in part.channels():
        if part.can_filter(channel):
            prefix, _, last = channel.name.rpartition(".")
            groups.setdefault(prefix, {})[last.lower()] = channel.name
    for prefix in sorted(groups, key=lambda prefix: (bool(prefix), not prefix.endswith("Combined"), prefix)):
        names = groups[prefix]
        colours = next((each for each in _COLOURS if set(each) <= names.keys()), None)
        if colours and not (colours == ("y",) and "x" in names):  # A vector has a Y too.
            alpha = next(filter(None, map(names.get, _ALPHAS)), None)
            yield Layer(index, *_name_and_view(prefix, part), tuple(names[each] for each in colours), alpha)


def _name_and_view(prefix: str, part: Part) -> tuple[str, str]:
    """Return the layer name and the view for a channel prefix.

    Channels that name no view belong to the part's first view. A part's name often includes its view, which
    is removed.
    """
    views, path = part.views, prefix.split(".")
    view = next((each for each in reversed(path) if each in views), views[0] if views else "")
    name = ".".join(each for each in path if each != view) or part.text("name")
    if view:
        name = re.sub(rf"^{re.escape(view)}(\.|_|$)|[._-]{re.escape(view)}$", "", name)
    return name, view


def _name_as_words(name: str) -> str:
    """Return the name as lower-case words without digits, such as `diff col`."""
    return " ".join(re.findall(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+", name)).lower()


def _named_data(layers: list[Layer]) -> Iterator[Layer]:
    """Yield the layers whose names mark them as data.

    A prefix of the pass name counts too, as in `P.main`, unless it is the name of a view layer.
    """
    view_layers = {layer.view_layer for layer in layers if layer.pass_name == "Combined"}
    for layer in layers:
        names = [layer.pass_name] if layer.view_layer in view_layers else layer.name.split(".")
        spellings = (each for words in map(_name_as_words, names) for each in (words, words.replace(" ", "")))
        if not _LIGHT_GROUP.fullmatch(_name_as_words(layer.pass_name)) and any(
            map(_DATA_NAME.fullmatch, spellings)
        ):
            yield layer


def _declared_data(parts: list[Part], layers: list[Layer]) -> set[Layer]:
    """Return the layers that the header declares as data.

    These are Cryptomattes of any name, and parts whose colour space is `data`, unless every part's is.
    """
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
