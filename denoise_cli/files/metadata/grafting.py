"""Putting newly encoded pixels into the source's AVIF or HEIC container.

The codec libraries write a bare picture, with nothing attached. Everything else is copied from the source
without being encoded again: alpha, gain maps, depth maps, thumbnails, EXIF, XMP and a motion photo's video.
"""

from dataclasses import replace
from itertools import count

import numpy as np

from denoise_cli.files.metadata import xmp
from denoise_cli.files.metadata.items import Container, Item, Property, Reference
from denoise_cli.files.metadata.record import Metadata, box_of_exif, exif_in_box
from denoise_cli.files.picture import Plane
from denoise_cli.files.samples import premultiplied

# These properties describe how the pixels are encoded, rather than the picture that they show.
_CODING_PROPERTIES = (b"av1C", b"hvcC", b"avcC", b"ispe", b"pixi", b"a1op", b"a1lx", b"lsel")
_TRANSFORMS = (b"clap", b"irot", b"imir")
_PICTURES = (b"av01", b"hvc1", b"avc1", b"jpeg", b"grid", b"iden", b"iovl")
_DERIVED_FROM_WHOLE_PICTURES = (b"iden", b"iovl")
# The primaries and transfer curve are "unspecified", so that a reader uses the ICC profile instead.
_UNSPECIFIED_NCLX = b"nclx\0\2\0\2"
_ALPHA_URNS = (b"auxiliary:alpha", b"auxid:1")
# Each EXIF orientation as a number of anticlockwise quarter turns, followed by the axis to mirror on.
_TURNS = {2: (0, 1), 3: (2, None), 4: (0, 0), 5: (1, 0), 6: (3, None), 7: (3, 0), 8: (1, None)}


def shown_items(container: Container) -> list[int]:
    """Return the item numbers of the standalone pictures, which may include the layers of an overlay."""
    parts = {link.source for link in container.references if link.kind in (b"thmb", b"auxl")}
    for number, item in container.items.items():
        if item.kind not in _DERIVED_FROM_WHOLE_PICTURES:
            parts.update(container.targets(b"dimg", number)[item.kind == b"tmap" :])
    others = (n for n, it in container.items.items() if it.kind in _PICTURES and not it.is_hidden)
    return sorted({container.primary, *(set(others) - parts)})


def tiles_of(container: Container, number: int) -> list[Item]:
    """Return the items that hold a picture's encoded pixels."""
    found, seen = [number], {number}  # In a damaged file, the references may form a cycle.
    for each in found:
        found += [part for part in dict.fromkeys(container.targets(b"dimg", each)) if part not in seen]
        seen.update(container.targets(b"dimg", each))
    return [container.items[each] for each in found if not container.targets(b"dimg", each)]


def with_inherited_colours(container: Container, number: int) -> Item:
    """Return an item, with its first tile's ICC profile and colour tag if it has none of its own.

    An iPhone may give its profile only to the tiles of a grid, and libheif then applies it to the whole.
    """
    item, tiles = container.items[number], tiles_of(container, number)
    declared = {_is_tag(it) for it in item.properties if it.kind == b"colr"}
    offered = (it for tile in tiles[:1] for it in tile.properties if it.kind == b"colr")
    inherited = (it for it in offered if _is_tag(it) not in declared)
    return replace(item, properties=(*inherited, *item.properties))


def profiles_of(item: Item) -> list[Property]:
    """Return the properties that hold an ICC profile, after four bytes that name its type."""
    return [it for it in item.properties if it.kind == b"colr" and not _is_tag(it)]


def _is_tag(colours: Property) -> bool:
    return colours.data.startswith(b"nclx")


def coded_bytes(container: Container, number: int) -> int:
    return sum(len(tile.data) for tile in tiles_of(container, number))


def attachments(container: Container) -> tuple[str, ...]:
    """Return the names of the attachments, such as gain maps and videos, for use in a warning."""
    names = []
    for item in container.items.values():
        if item.kind == b"tmap":
            names.append("the HDR gain map")
        if (urn := item.find(b"auxC")) and not any(alpha in urn for alpha in _ALPHA_URNS):
            names += xmp.attachments_named_in(urn) or ["an auxiliary image"]
    for _, data in container.trailers:
        names.append("the motion photo's video" if data[4:8] == b"mpvd" else "the data after the picture")
    return tuple(dict.fromkeys(names))


def exif_of(container: Container) -> bytes | None:
    """Return the main picture's EXIF block exactly as it is stored."""
    described = (container.items[number] for number in container.sources(b"cdsc", container.primary))
    return exif_in_box(next((item.data for item in described if item.kind == b"Exif"), b""))


def colours_to_code(container: Container, number: int, plane: Plane) -> np.ndarray:
    """Return a picture's new pixels, premultiplied by alpha if the container declares them to be."""
    if plane.alpha is not None and container.targets(b"prem", number):
        return premultiplied(plane.pixels, plane.alpha, plane.white)
    return plane.pixels


def as_stored(samples: np.ndarray, item: Item) -> np.ndarray:
    """Undo the item's rotation and mirroring, to turn upright samples back to their stored orientation."""
    for kind, data, _ in reversed(item.properties):
        if kind in (b"irot", b"imir"):
            samples = np.rot90(samples, -(data[0] & 3)) if kind == b"irot" else np.flip(samples, data[0] & 1)
    return samples


def graft(container: Container, number: int, bare: Container, is_cropped: bool) -> None:
    """Replace the pixels of item `number` with those of `bare`.

    `is_cropped` says that the item's crop has already been applied to the new pixels.
    """
    old, new = with_inherited_colours(container, number), bare.items[bare.primary]
    old_tiles = set(container.targets(b"dimg", number)) - {
        *shown_items(container),
        *container.group_members(),
    }
    container.references = [link for link in container.references if link[:2] != (b"dimg", number)]
    linked = {each for link in container.references for each in (link.source, *link.targets)}
    for tile in old_tiles - linked:
        del container.items[tile]
    taken = {*container.items, *container.group_numbers()}
    free, tiles = (each for each in count(1) if each not in taken), []
    for tile in bare.targets(b"dimg", bare.primary):
        tiles.append(next(free))
        own = _with_colours_of(bare.items[tile].properties, old)
        container.items[tiles[-1]] = replace(bare.items[tile], properties=own, is_hidden=True)
    if tiles:
        container.references.append(Reference(b"dimg", number, tuple(tiles)))
    replaced = (*_CODING_PROPERTIES, b"colr", *[b"clap"] * is_cropped)
    kept = [it for it in old.properties if it.kind not in replaced]
    properties = sorted(
        [*_with_colours_of(new.properties, old), *kept], key=lambda it: it.kind in _TRANSFORMS
    )
    container.items[number] = replace(
        old, kind=new.kind, data=new.data, properties=tuple(properties), is_inline=new.is_inline
    )
    container.items = {
        each: replace(item, data=xmp.without_signature(item.data)) if item.kind == b"mime" else item
        for each, item in sorted(container.items.items())
    }


def _with_colours_of(coded: tuple[Property, ...], old: Item) -> tuple[Property, ...]:
    """Return the new encoding's properties, with the primaries, transfer curve and profile of `old`.

    The matrix coefficients and the range remain those of the new encoding.
    """
    profiles = profiles_of(old)
    tag = old.find(b"colr", b"nclx") or (_UNSPECIFIED_NCLX if profiles else None)
    own = [
        it._replace(data=tag[:8] + it.data[8:]) if tag and it.kind == b"colr" else it
        for it in coded
        if it.kind in (*_CODING_PROPERTIES, b"colr", b"clap")
    ]
    return (*profiles, *own)


def describe(bare: Container, metadata: Metadata) -> None:
    """Add metadata that came from another format to a bare picture, which may have alpha."""
    turns, axis = _TURNS.get(metadata.orientation, (0, None))
    moves = (b"irot", turns or None), (b"imir", axis)
    transforms = [Property(kind, bytes([value]), True) for kind, value in moves if value is not None]
    profile = [Property(b"colr", b"prof" + metadata.icc)] if metadata.icc else []
    for number, item in bare.items.items():
        added = (*profile * (number == bare.primary), *transforms)
        bare.items[number] = replace(item, properties=item.properties + added)
    for kind, description, data in (
        (b"Exif", b"Exif\0", box_of_exif(metadata.exif)),
        (b"mime", b"XMP\0application/rdf+xml\0", metadata.xmp),
    ):
        if data:
            bare.items[number := max(bare.items) + 1] = Item(kind, data, description=description)
            bare.references.append(Reference(b"cdsc", number, (bare.primary,)))
