"""OpenImageIO's fingerprint of a texture's pixels. Its cache treats files that share one as identical."""

import re

FINGERPRINT = "oiio:SHA-1"

_IN_TEXT = re.compile(rb"(?:oiio:)?SHA-1=[0-9A-Fa-f]{40} ?")


def without_fingerprint(text: bytes) -> bytes:
    """Remove the fingerprint from a description, which is where formats without attributes store it."""
    return _IN_TEXT.sub(b"", text)
