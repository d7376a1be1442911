"""Removing XMP properties that refer to parts that the output lacks. All other bytes are kept as they are."""

import re

SIGNATURE_LOSS = "the C2PA signature (Content Credentials) was dropped: it cannot match new pixels"

_GOOGLE = rb"http://ns\.google\.com/photos/"
_NOTE = rb"http://ns\.adobe\.com/xmp/note/"
_ANY = rb"[\w.-]+"
# For each namespace, a pattern for the properties that refer to an attachment.
_ATTACHMENT_PROPERTIES = {
    _GOOGLE + rb"(?:1\.0/container|dd)/": _ANY,
    _GOOGLE + rb"1\.0/camera/": rb"(?:MicroVideo|MotionPhoto)\w*",
    rb"http://ns\.adobe\.com/hdr-gain-map/": _ANY,
    rb"http://ns\.apple\.com/(?:HDRGainMap|pixeldatainfo)/": _ANY,
}
_IN_EXTENDED_XMP = {_GOOGLE + rb"1\.0/(?:depthmap|image|audio)/": _ANY, _NOTE: rb"HasExtendedXMP"}
_ATTACHMENT_NAMES = {
    rb"hdr-gain-map|HDRGainMap|hdrgainmap|ts:21496": "the HDR gain map",
    rb"[dD]epth[mM]ap|[\"'>]Depth[\"'<]|depthData|disparity|auxid:2|auxiliary:depth": "the depth map",
    rb"aux:\w*matte": "the mattes",
    rb"MicroVideo|MotionPhoto": "the motion photo's video",
}


def attachments_named_in(text: bytes) -> list[str]:
    """Return the names of the attachments that XMP or an auxiliary image's URN mentions, for a warning."""
    return [name for hint, name in _ATTACHMENT_NAMES.items() if re.search(hint, text)]


def without_attachments(xmp: bytes) -> bytes:
    is_extended = b"HasExtendedXMP" in xmp
    for namespace, names in (
        _ATTACHMENT_PROPERTIES | _IN_EXTENDED_XMP if is_extended else _ATTACHMENT_PROPERTIES
    ).items():
        for prefix in _prefixes(xmp, namespace):
            xmp = _property_pattern(prefix, names).sub(b"", xmp)
            # An unused namespace is removed too, because some programs check only for its presence.
            if not re.search(rb"[<\s]" + prefix + b":", xmp):
                xmp = _property_pattern(b"xmlns", prefix).sub(b"", xmp)
    return xmp


def without_signature(data: bytes) -> bytes:
    """Overwrite the link to a C2PA manifest with spaces.

    The length does not change, so `data` may also be a container that has XMP inside it.
    """
    for prefix in _prefixes(data, rb"http://purl\.org/dc/terms/"):
        data = _property_pattern(prefix, b"provenance").sub(
            lambda found: b" " * len(found[0]) if re.search(rb"jumbf|c2pa", found[0]) else found[0], data
        )
    return data


def _prefixes(xmp: bytes, namespace: bytes) -> list[bytes]:
    return [*map(re.escape, sorted({*re.findall(rb"xmlns:([\w.-]+)\s*=\s*[\"']" + namespace, xmp)}))]


def _property_pattern(prefix: bytes, names: bytes) -> re.Pattern[bytes]:
    """Return a pattern for a property as an attribute, an empty element or an element with content."""
    name = prefix + b":" + names
    forms = rb"""\s%b\s*=\s*(?:"[^"]*"|'[^']*')|<%b(?:\s[^<>]*)?/>|<(%b)(?:\s[^<>]*)?>.*?</\1\s*>"""
    return re.compile(forms % (name, name, name), re.DOTALL)
