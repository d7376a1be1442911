"""The formats' names, suffixes and signatures. Imports no numpy."""

import re
from typing import Literal

FormatName = Literal["png", "jpeg", "tiff", "webp", "avif", "bmp", "gif", "pnm", "npy", "heif"]

DEFAULT_MAX_PIXELS = 1_000_000_000
"""The most pixels in a file. Left at this, a stack that is read plane by plane may hold 100 times more."""

SNIFF_BYTES = 256

RAW_SUFFIXES = frozenset(
    f".{name}"
    for name in re.findall(
        r"\w+",
        "3fr arw cr2 cr3 crw dcr dng erf fff iiq k25 kdc mef mos mrw nef nrw orf pef raf raw rw2 rwl "
        "sr2 srf srw x3f",
    )
)

_SUFFIXES: dict[FormatName, tuple[str, ...]] = {
    "png": (".png", ".apng"),
    "jpeg": (".jpg", ".jpeg", ".jpe", ".jfif", ".mpo"),
    "tiff": (".tif", ".tiff", ".btf", ".tf8"),
    "webp": (".webp",),
    "avif": (".avif", ".avifs"),
    "bmp": (".bmp",),
    "gif": (".gif",),
    "pnm": (".pnm", ".pbm", ".pgm", ".ppm", ".pam", ".pfm"),
    "npy": (".npy",),
    "heif": (".heic", ".heif", ".hif"),
}
_SIGNATURES: dict[FormatName, bytes] = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "jpeg": rb"\xff\xd8\xff",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "webp": rb"RIFF....WEBP",
    "bmp": rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "gif": rb"GIF8[79]a",
    "pnm": rb"P[1-6Ff]\s*[#\s][\s#\d]*[#\d]|P7\s+[A-Z#]",
    "npy": rb"\x93NUMPY",
}
_AVIF_BRANDS = {b"avif", b"avis"}
_HEIF_BRANDS = {b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"mif1", b"msf1"}
# Canon (three generations), Fujifilm, Olympus, Panasonic, Minolta and Sigma. Other makers use plain TIFF.
_RAW_SIGNATURE = (
    rb"II\*\0....CR\x02|....ftypcrx |II....HEAPCCDR|FUJIFILMCCD-RAW|IIR[OS]\x08\0|MMOR\0\0|IIU\0|\0MRM|FOVb"
)


def format_for_suffix(suffix: str) -> FormatName | None:
    """The format that a suffix such as `.JPG` stands for."""
    return next((name for name, suffixes in _SUFFIXES.items() if suffix.lower() in suffixes), None)


def format_named(text: str) -> FormatName | None:
    """The format that a person means by `jpg`, `.tif` or `PNG`."""
    return format_for_suffix("." + text.removeprefix("."))


def suffix_for(format: FormatName) -> str:
    return _SUFFIXES[format][0]


def sniff(head: bytes) -> FormatName | None:
    """The format of a file that starts with these `SNIFF_BYTES` bytes."""
    if head[4:8] == b"ftyp":
        end = min(int.from_bytes(head[:4]), len(head))
        brands = {head[start : start + 4] for start in range(8, end, 4)}
        return "avif" if brands & _AVIF_BRANDS else "heif" if brands & _HEIF_BRANDS else None
    return next((name for name, pattern in _SIGNATURES.items() if re.match(pattern, head, re.DOTALL)), None)


def has_raw_signature(head: bytes) -> bool:
    """Whether a file starts as only a camera's raw file does."""
    return re.match(_RAW_SIGNATURE, head, re.DOTALL) is not None
