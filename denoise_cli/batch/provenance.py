"""Describes a run's settings in one line of ASCII, for formats that record how their pixels were made."""

import inspect
from pathlib import Path

import denoise_cli
from denoise_cli.arguments import DEFAULT_NEIGHBORS
from denoise_cli.batch.identity import Identity
from denoise_cli.batch.records import Settings

_FILE_OPTIONS = "format", "quality", "strip"
_DIGEST_LENGTH = 16


def provenance_of(settings: Settings, base: Path) -> str:
    """Return the settings as they would be typed on the command line, leaving out the defaults.

    A mask or a profile appears as a digest of its content.
    """
    function = getattr(denoise_cli, settings.method, None)
    parameters = inspect.signature(function).parameters if function else {}
    defaults = {name: it.default for name, it in parameters.items()} | {"neighbors": DEFAULT_NEIGHBORS}
    texts = settings.spelled()
    words = [texts.pop("method").replace("_", "-")]
    if settings.mask and (identity := Identity.of(base / settings.mask)):
        texts["mask"] = identity.sha256
    for name in sorted(texts.keys() - {*_FILE_OPTIONS}):
        flag, value = name.replace("_", "-"), settings.options.get(name)
        if name in ("mask", "profile"):
            words.append(f"--{flag} sha256:{texts[name][:_DIGEST_LENGTH]}")
        elif isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        elif value != defaults.get(name):
            words.append(f"--{flag} " + texts[name].strip('"'))
    return " ".join(words)
