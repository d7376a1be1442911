"""Taking out of XMP what points at parts that a new file lacks. The rest keeps its bytes."""

import re

SIGNATURE_LOSS = "the C2PA signature (Content Credentials) was dropped: it cannot match new pixels"

_GOOGLE = rb"http://ns\.google\.com/photos/"
_NOTE = rb"http://ns\.adobe\.com/xmp/note/"
_ANY = rb"[\w.-]+"
# Each namespace, and those of its properties that speak of an attachment.
_POINTERS = {
    _GOOGLE + rb"(?:1\.0/container|dd)/": _ANY,
    _GOOGLE + rb"1\.0/camera/": rb"(?:MicroVideo|MotionPhoto)\w*",
    rb"http://ns\.adobe\.com/hdr-gain-map/": _ANY,
    rb"http://ns\.apple\.com/(?:HDRGainMap|pixeldatainfo)/": _ANY,
}
_IN_EXTENDED_XMP = {_GOOGLE + rb"1\.0/(?:depthmap|image|audio)/": _ANY, _NOTE: rb"HasExtendedXMP"}
_HINTS = {
    rb"hdr-gain-map|HDRGainMap|hdrgainmap|ts:21496": "the HDR gain map",
    rb"[dD]epth[mM]ap|[\"'>]Depth[\"'<]|depthData|disparity|auxid:2|auxiliary:depth": "the depth map",
    rb"aux:\w*matte": "the mattes",
    rb"MicroVideo|MotionPhoto": "the motion photo's video",
}


def attachments_named_in(text: bytes) -> list[str]:
    """For warnings, from XMP or from the URN of an auxiliary image."""
    return [name for hint, name in _HINTS.items() if re.search(hint, text)]


def without_attachments(xmp: bytes) -> bytes:
    is_extended = b"HasExtendedXMP" in xmp
    for namespace, names in (_POINTERS | _IN_EXTENDED_XMP if is_extended else _POINTERS).items():
        for prefix in _prefixes(xmp, namespace):
            xmp = _property(prefix, names).sub(b"", xmp)
            # Some programs look for no more than the namespace.
            if not re.search(rb"[<\s]" + prefix + b":", xmp):
                xmp = _property(b"xmlns", prefix).sub(b"", xmp)
    return xmp


def without_signature(data: bytes) -> bytes:
    """With the link to a C2PA manifest blanked. The length stays, so `data` may be whatever wraps the XMP."""
    for prefix in _prefixes(data, rb"http://purl\.org/dc/terms/"):
        data = _property(prefix, b"provenance").sub(
            lambda found: b" " * len(found[0]) if re.search(rb"jumbf|c2pa", found[0]) else found[0], data
        )
    return data


def _prefixes(xmp: bytes, namespace: bytes) -> list[bytes]:
    return [*map(re.escape, sorted({*re.findall(rb"xmlns:([\w.-]+)\s*=\s*[\"']" + namespace, xmp)}))]


def _property(prefix: bytes, names: bytes) -> re.Pattern[bytes]:
    """As an attribute, an empty element, or an element with content."""
    name = prefix + b":" + names
    forms = rb"""\s%b\s*=\s*(?:"[^"]*"|'[^']*')|<%b(?:\s[^<>]*)?/>|<(%b)(?:\s[^<>]*)?>.*?</\1\s*>"""
    return re.compile(forms % (name, name, name), re.DOTALL)
