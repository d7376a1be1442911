"""Snapshots as a file beside a result's record. It is a cache: a run can do without it."""

import json
from base64 import b64decode, b64encode
from dataclasses import asdict
from typing import Any

from denoise_cli.inspection.page.snapshot import CloseUp, Snapshot
from denoise_cli.pixels.tiles import Window

_VERSION = 1


def to_bytes(snapshots: tuple[Snapshot, ...]) -> bytes:
    stored = {"version": _VERSION, "snapshots": [asdict(each) for each in snapshots]}
    return json.dumps(stored, default=lambda picture: b64encode(picture).decode()).encode()


def from_bytes(content: bytes) -> tuple[Snapshot, ...]:
    """Return the stored snapshots, or none if another version wrote the file."""
    stored = json.loads(content)
    return tuple(map(_snapshot, stored["snapshots"])) if stored["version"] == _VERSION else ()


def _snapshot(stored: dict[str, Any]) -> Snapshot:
    crop = stored["close_up"]
    crop |= {name: b64decode(crop[name]) for name in ("before", "after", "removed")}
    stored["close_up"] = CloseUp(**crop | {"window": Window(*crop["window"])})
    stored |= {"size": tuple(stored["size"]), "thumbnail": b64decode(stored["thumbnail"])}
    return Snapshot(**stored)
