"""OpenImageIO's fingerprint of a texture's pixels. Its cache serves one file for all that share it."""

import re

FINGERPRINT = "oiio:SHA-1"

_IN_TEXT = re.compile(rb"(?:oiio:)?SHA-1=[0-9A-Fa-f]{40} ?")


def without_fingerprint(text: bytes) -> bytes:
    """Where a format has no attributes, it stands in the description."""
    return _IN_TEXT.sub(b"", text)
