"""The table of all formats, with their names, suffixes and signatures. This module does not import numpy."""

import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

FormatName = str

DEFAULT_MAX_PIXELS = 1_000_000_000
"""The default pixel limit for a file. At this value, a stack read plane by plane may hold 100 times more."""

SNIFF_BYTES = 1024
GZIP = b"\x1f\x8b"
Y4M_SIGNATURE = b"YUV4MPEG2 "


@dataclass(frozen=True)
class Format:
    name: FormatName
    label: str
    suffixes: str
    """The suffixes, separated by spaces and without dots. The usual one comes first."""
    signature: bytes = rb"(?!)"
    module: str = ""
    """The name of the codec module, if it differs from `name`."""
    extra: str = ""
    """The package extra that installs the format's library."""
    is_lossless: bool = False
    is_single: bool = False
    """Whether a file normally holds a single plain image."""
    is_writable: bool = True
    suffix_is_kind: bool = False
    """Whether the format's suffixes denote different kinds of file."""
    has_parts: bool = False
    """Whether a file's images have names, which `--parts` can pass to the reader."""

    @property
    def suffix(self) -> str:
        return "." + self.suffixes.split()[0]


def _by_imageio(name: str, suffixes: str, signature: bytes = Format.signature) -> Format:
    return Format(name, name.upper(), suffixes, signature, "long_tail", is_lossless=True, is_single=True)


_BRANDS = rb"....ftyp(?:....){0,16}?"
_BMP = rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0"
_PNM = rb"P[1-6Ff]\s*[#\s][\s#\d]*[#\d]|P7\s+[A-Z#]"
_JPEG_2000 = rb"\0\0\0\x0cjP  \r\n\x87\n|\xff\x4f\xff\x51"
_FITS = rb"SIMPLE  =[^\n]{72}"
_DICOM = rb".{128}DICM[\0\x02\x08]\0"
_NIFTI = rb"(?:\x5c\x01\0\0|\0\0\x01\x5c).{340}n\+1\0|(?:\x1c\x02\0\0|\0\0\x02\x1c)n\+2\0"
_READ_ONLY = "psd dds dib ico icns cur ras xbm xpm pcd msp dcx blp fli flc"

FORMATS = {
    format.name: format
    for format in (
        Format("png", "PNG", "png apng", rb"\x89PNG\r\n\x1a\n", is_lossless=True, is_single=True),
        Format("jpeg", "JPEG", "jpg jpeg jpe jfif mpo", rb"\xff\xd8\xff", is_single=True),
        Format("tiff", "TIFF", "tif tiff btf tf8", rb"II[*+]\0|MM\0[*+]", is_lossless=True),
        Format("webp", "WebP", "webp", rb"RIFF....WEBP"),
        Format("avif", "AVIF", "avif avifs", _BRANDS + rb"avi[fs]"),
        Format("bmp", "BMP", "bmp", _BMP, is_lossless=True, is_single=True),
        Format("gif", "GIF", "gif", rb"GIF8[79]a", is_lossless=True),
        Format(
            "pnm",
            "PNM",
            "pnm pbm pgm ppm pam pfm",
            _PNM,
            is_lossless=True,
            is_single=True,
            suffix_is_kind=True,
        ),
        Format("npy", "npy", "npy", rb"\x93NUMPY", is_lossless=True),
        Format("heif", "HEIC", "heic heif hif", _BRANDS + rb"(?:hei[cxms]|hev[cx]|mif1|msf1)", extra="heif"),
        Format("fits", "FITS", "fits fit fts fz", _FITS, extra="fits", is_lossless=True, has_parts=True),
        Format("exr", "OpenEXR", "exr sxr", rb"v/1\x01", extra="exr", has_parts=True),
        Format("jxl", "JPEG XL", "jxl", rb"\xff\x0a|\0\0\0\x0cJXL \r\n\x87\n", is_single=True),
        Format(
            "jp2", "JPEG 2000", "jp2 j2k j2c jpc jpf jpx", _JPEG_2000, is_single=True, suffix_is_kind=True
        ),
        Format("hdr", "Radiance HDR", "hdr rgbe", rb"#\?(?:RADIANCE|RGBE)", "radiance", is_single=True),
        Format("dicom", "DICOM", "dcm dicom", _DICOM, extra="medical", is_lossless=True),
        Format("nifti", "NIfTI", "nii", _NIFTI, extra="medical", is_lossless=True),
        Format("dng", "camera raw", "dng", extra="raw"),
        Format("y4m", "Y4M", "y4m", Y4M_SIGNATURE),
        _by_imageio("tga", "tga"),
        _by_imageio("pcx", "pcx"),
        _by_imageio("sgi", "sgi rgb rgba bw", rb"\x01\xda[\0\1][\1\2]"),
        _by_imageio("qoi", "qoi", rb"qoif"),
        Format("other", "image", _READ_ONLY, module="long_tail", is_writable=False),
    )
}
WRITABLE = [name for name, format in FORMATS.items() if format.is_writable]

RAW_REASON = (
    "a camera raw file, which only auto and estimate take: "
    "use auto, or develop it first (darktable, RawTherapee) and export a TIFF"
)
_RAW = (
    "3fr arw cr2 cr3 crw dcr dng erf fff iiq k25 kdc mef mos mrw nef nrw orf pef raf raw rw2 rwl "
    "sr2 srf srw x3f"
)
# These image formats are recognised by suffix but cannot be opened. Each maps to the reason shown.
_UNSUPPORTED_REASONS = {
    "czi nd2 lif lof oib oif oir vsi ims dv zvi mrc dm3 dm4 ser spe nrrd mha": (
        "an instrument's own format: export it as OME-TIFF (Fiji, Bio-Formats)"
    ),
    "xisf": "an XISF file: save it as FITS",
    "xcf kra ora psb afphoto clip": "a drawing program's own format: export it as TIFF or PNG",
    "dpx cin jxr wdp hdp bpg jls jng ecw sid ntf nitf ktx ktx2": "an unsupported format: convert it to TIFF",
}
# These match Canon (three generations), Fujifilm, Olympus, Panasonic, Minolta and Sigma. Other makers use the
# plain TIFF signature.
_RAW_SIGNATURE = (
    rb"II\*\0....CR\x02|....ftypcrx |II....HEAPCCDR|FUJIFILMCCD-RAW|IIR[OS]\x08\0|MMOR\0\0|IIU\0|\0MRM|FOVb"
)
# The header of a NIfTI or Analyze pair starts with its own size.
_PAIR_HEADER = rb"\x5c\x01\0\0|\0\0\x01\x5c|\x1c\x02\0\0|\0\0\x02\x1c"
_PAIR_REASON = (
    "one half of a NIfTI or Analyze pair (.hdr and .img): make it one file with `nib-convert a.hdr a.nii`"
)
_BY_SUFFIX = {f".{suffix}": name for name, format in FORMATS.items() for suffix in format.suffixes.split()}
_REASON_BY_SUFFIX = {
    f".{suffix}": reason for suffixes, reason in _UNSUPPORTED_REASONS.items() for suffix in suffixes.split()
}
# Files other than images use these suffixes too, such as ENVI headers and sports watch tracks.
_AMBIGUOUS_SUFFIXES = (".hdr", ".fit", ".fz", ".rgb", ".rgba", ".bw")
# Other programs rely on both parts of these suffixes.
_DOUBLE_SUFFIX = re.compile(
    r"(?<=.)(?:\.ome\.(?:tiff?|tf[28]|btf)|\.(?:fits?|fts)\.[fg]z|\.nii\.gz)$", re.IGNORECASE
)
_GZIPPED = ("fits", "nifti")  # These formats are customarily stored gzipped.


def format_for_suffix(suffix: str) -> FormatName | None:
    """Return the writable format that a suffix such as `.JPG` stands for, or None."""
    name = _BY_SUFFIX.get(suffix.lower())
    return name if name in WRITABLE else None


def without_gzip(path: Path) -> Path:
    """Return `a.nii` for `a.nii.gz`. Only formats that are customarily gzipped lose the suffix."""
    inner = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    return inner if format_for_suffix(inner.suffix) in _GZIPPED else path


def is_image_suffix(suffix: str) -> bool:
    return suffix.lower() in _BY_SUFFIX and suffix.lower() not in _AMBIGUOUS_SUFFIXES


def format_named(text: str) -> FormatName | None:
    """Return the format that a user means by `jpg`, `.tif` or `PNG`."""
    return text.lower() if text.lower() in WRITABLE else format_for_suffix("." + text.removeprefix("."))


def split_name(name: str) -> tuple[str, str]:
    """Split a file name into its stem and its whole suffix, such as `a` and `.ome.tif`."""
    match = _DOUBLE_SUFFIX.search(name) or re.search(r"(?<=.)\.[^.]+$", name)
    return (name[: match.start()], match[0]) if match else (name, "")


def sniff(head: bytes) -> FormatName | None:
    """Return the format of a file from its first `SNIFF_BYTES` bytes, or None if it is not recognised."""
    # DICOM is tried first, because its preamble may be the header of another format, such as TIFF, that
    # describes only the pixels.
    names = ("dicom", *FORMATS)
    if head.startswith(GZIP):
        head, names = _unzipped(head), _GZIPPED
    return next((name for name in names if re.match(FORMATS[name].signature, head, re.DOTALL)), None)


def _unzipped(head: bytes) -> bytes:
    with suppress(zlib.error):
        return zlib.decompressobj(wbits=31).decompress(head, SNIFF_BYTES)
    return head


def is_raw(suffix: str, head: bytes) -> bool:
    """Return whether this is a camera raw file.

    Many raw files are TIFF files whose first page is only a thumbnail, so only the suffix identifies them.
    """
    is_named_so = suffix[1:].lower() in _RAW.split() and sniff(head) in ("tiff", None)
    return is_named_so or bool(re.match(_RAW_SIGNATURE, head, re.DOTALL))


def format_of(suffix: str, head: bytes) -> FormatName:
    """Return the format whose codec should read a file. DICOM without a preamble is known only by suffix."""
    if is_raw(suffix, head):
        return "dng"
    return sniff(head) or ("dicom" if format_for_suffix(suffix) == "dicom" else "other")


def why_unopened(path: Path | None, head: bytes) -> str | None:
    """Return the reason if the file is in a known but unsupported format. `path` is None for a pipe."""
    suffix, format = path.suffix if path else "", sniff(head)
    if path and not format and _is_half_of_a_pair(path):
        return _PAIR_REASON
    return _REASON_BY_SUFFIX.get(suffix.lower()) if format in ("tiff", None) else None


def _is_half_of_a_pair(path: Path) -> bool:
    if match := re.fullmatch(r"(.+)\.(hdr|img)(\.gz)?", path.name, re.IGNORECASE):
        header = path.with_name(f"{match[1]}.{'HDR' if match[2].isupper() else 'hdr'}{match[3] or ''}")
        with suppress(OSError):
            if header.is_file():
                with header.open("rb") as file:
                    return bool(re.match(_PAIR_HEADER, _unzipped(file.read(SNIFF_BYTES))))
    return False
