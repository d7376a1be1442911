"""The ImageDescription conventions that define a stack's axes: those of ImageJ, OME and tifffile."""

import json
import math
import re
from typing import Any, Literal
from xml.etree import ElementTree

from denoise_cli.files.codecs.tiff.tags import DESCRIPTION, GDAL_METADATA, XMP
from denoise_cli.files.metadata import ifd, sidecars, xmp
from denoise_cli.files.metadata.textures import without_fingerprint

Dialect = Literal["ImageJ", "OME", "shaped"]

_IMAGEJ_STRUCTURE = re.compile(
    rb"^(?:ImageJ|images|channels|slices|frames|hyperstack|mode)=.*\n?", re.MULTILINE
)
_IMAGEJ_SPACING = re.compile(rb"^(?:[yzt]?unit|spacing|finterval|fps|[xyz]origin)=.*\n?", re.MULTILINE)
_OME_ELEMENTS = {"Image", "Pixels", "Channel", "TiffData"}
_OME_SPACING = r"PhysicalSize.*|TimeIncrement.*"
_OME_ATTRIBUTES = (
    r"ID|Type|DimensionOrder|Size[XYZCT]|BigEndian|Interleaved|SamplesPerPixel|Color|IFD|PlaneCount|First[ZCT]"
    r"|.*schemaLocation"
)


def dialect_of(text: bytes) -> Dialect | None:
    if text.startswith((b"ImageJ=", b"SCIFIO=")):
        return "ImageJ"
    if text.rstrip(b"\0 \r\n").endswith(b"OME>"):
        return "OME"
    return "shaped" if _shaped(text) else None


def structure_of(directory: ifd.Directory) -> tuple[Dialect | None, bytes]:
    """Return the dialect and text of the page's first description that defines axes."""
    texts = (tag.data for tag in directory.tags if tag.code == DESCRIPTION)
    return next(((dialect, text) for text in texts if (dialect := dialect_of(text))), (None, b""))


def _shaped(text: bytes) -> dict[str, Any]:
    try:
        fields = json.loads(text.rstrip(b"\0")) if text.startswith(b"{") else {}
    except ValueError:
        return {}
    return fields if isinstance(fields.get("shape"), list) else {}


def unnamed_shape(directory: ifd.Directory) -> list[int] | None:
    """Return the array shape that tifffile recorded, if it recorded no axis names."""
    fields = _shaped(structure_of(directory)[1])
    return None if "axes" in fields else fields.get("shape")


def planes_behind(directory: ifd.Directory, page_samples: int, is_only_page: bool) -> int:
    """Return how many contiguous planes start at this page's data, in a stack without a page per plane."""
    dialect, text = structure_of(directory)
    if dialect == "ImageJ" and is_only_page and (match := re.search(rb"^images=(\d+)", text, re.MULTILINE)):
        return max(1, int(match[1]))
    if dialect == "shaped" and (fields := _shaped(text)).get("truncated"):
        return max(1, math.prod(fields["shape"]) // page_samples)
    return 1


def geometry_only(text: bytes) -> bytes:
    """Return an ImageJ or OME description reduced to its axes and spacing, for use with float planes."""
    if dialect_of(text) == "ImageJ":
        lines = text.rstrip(b"\0") + b"\n"
        return b"".join(_IMAGEJ_STRUCTURE.findall(lines) + _IMAGEJ_SPACING.findall(lines))
    if dialect_of(text) == "OME" and not refers_to_other_files(text):
        return retyped(_bare_ome(text, _OME_SPACING) or b"", "float32", is_rescaled=False)
    return b""


def refers_to_other_files(text: bytes) -> bool:
    return dialect_of(text) == "OME" and b"FileName=" in _without_own_name(text)


def promises_more(text: bytes, planes: int, samples: int) -> bool:
    """Return whether a description declares more than `planes` planes or `samples` samples in total."""
    dialect = dialect_of(text)
    if dialect == "OME" and not refers_to_other_files(text):
        pixels = re.findall(rb"<(?:\w+:)?Pixels\b[^>]*", text)
        sizes = (re.findall(rb"""\sSize[XYZCT]=["'](\d+)""", element) for element in pixels)
        return sum(math.prod(map(int, each)) for each in sizes) > samples
    if dialect == "ImageJ" and (match := re.search(rb"^images=(\d+)", text, re.MULTILINE)):
        return int(match[1]) > planes
    return dialect == "shaped" and math.prod(_shaped(text)["shape"]) > samples


def renewed(tag: ifd.Tag) -> bytes:
    """Return a tag's value without the parts that were true only of the source. It never gets longer."""
    if tag.code == GDAL_METADATA:
        return sidecars.without_statistics(tag.data)
    if tag.code == XMP:
        return xmp.without_signature(tag.data)
    if tag.code != DESCRIPTION:
        return tag.data
    return _without_own_name(tag.data) if dialect_of(tag.data) == "OME" else without_fingerprint(tag.data)


def rewritten(text: bytes, strip: bool, new_channels: int | None) -> bytes | None:
    """Return the description for the output, or None to drop it.

    `new_channels` is the number of channels that a palette was expanded to.
    """
    dialect = dialect_of(text)
    if dialect == "OME" and strip:
        return _bare_ome(text)
    if dialect == "ImageJ" and strip:
        return b"".join(_IMAGEJ_STRUCTURE.findall(text.rstrip(b"\0"))) + b"\0"
    if dialect == "shaped" and (strip or new_channels):
        fields = _shaped(text)
        if strip:
            fields = {key: fields[key] for key in ("shape", "axes", "truncated") if key in fields}
        if new_channels:
            fields["shape"].append(new_channels)
            if "axes" in fields:
                fields["axes"] += "S"
        return json.dumps(fields).encode() + b"\0"
    return None if strip else text


def retyped(text: bytes, dtype: str, is_rescaled: bool) -> bytes:
    """Return the description updated for a new sample type, and for new units if `is_rescaled`."""
    dialect = dialect_of(text)
    if dialect == "OME":
        name = b"float" if dtype == "float32" else dtype.encode()
        text = re.sub(rb"""(<(?:\w+:)?Pixels\b[^>]*?\s(?:Pixel)?Type=["'])[^"']*""", rb"\g<1>" + name, text)
        return re.sub(rb"""\sSignificantBits=["'][^"']*["']""", b"", text)
    if dialect == "ImageJ" and is_rescaled:
        return re.sub(rb"(?m)^(min|max)=[^\n\0]*\n?", b"", text)
    return text


def _without_own_name(text: bytes) -> bytes:
    """Remove OME-XML's references to its own file, which would lead a reader back to the noisy pixels."""
    own = re.search(rb"""<(?:\w+:)?OME\b[^>]*\sUUID=["']([^"']+)""", text)
    names = set(re.findall(rb"""UUID\s+FileName=["']([^"']*)""", text))
    identity = rb"[^<]*" if len(names) == 1 and not own else re.escape(own[1]) if own else rb"(?!)"
    return re.sub(rb"<(?:\w+:)?UUID\b[^>]*>\s*" + identity + rb"\s*</(?:\w+:)?UUID>", b"", text)


def _bare_ome(text: bytes, more_attributes: str = "") -> bytes | None:
    try:
        root = ElementTree.fromstring(text.rstrip(b"\0"))
    except ElementTree.ParseError:
        return None
    namespace = root.tag.rpartition("}")[0].lstrip("{")
    is_kept = re.compile(f"{_OME_ATTRIBUTES}|{more_attributes}").fullmatch
    for element in list(root.iter()):
        element.tag = element.tag.rpartition("}")[2]
        element.attrib = {name: value for name, value in element.items() if is_kept(name)}
        element[:] = [child for child in element if child.tag.rpartition("}")[2] in _OME_ELEMENTS]
    root.set("xmlns", namespace)
    return ElementTree.tostring(root, "UTF-8", xml_declaration=True) + b"\0"
