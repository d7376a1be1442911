"""The one table of formats: their names, suffixes and signatures. Imports no numpy."""

import re
import zlib
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

FormatName = str

DEFAULT_MAX_PIXELS = 1_000_000_000
"""The most pixels in a file. Left at this, a stack that is read plane by plane may hold 100 times more."""

SNIFF_BYTES = 1024
GZIP = b"\x1f\x8b"
Y4M_SIGNATURE = b"YUV4MPEG2 "


@dataclass(frozen=True)
class Format:
    name: FormatName
    label: str
    suffixes: str
    """Without their dots; the usual one first."""
    signature: bytes = rb"(?!)"
    module: str = ""
    """Of its codec, if not its name."""
    extra: str = ""
    """That installs its library."""
    is_lossless: bool = False
    is_single: bool = False
    """A file holds one plain image, as a rule."""
    is_writable: bool = True
    suffix_is_kind: bool = False
    """Its suffixes name different kinds of file."""
    has_parts: bool = False
    """Its images have names, and its reader takes those that `--parts` gives."""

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
# Images that we know of and cannot open, by their suffixes.
_UNOPENED = {
    "czi nd2 lif lof oib oif oir vsi ims dv zvi mrc dm3 dm4 ser spe nrrd mha": (
        "an instrument's own format: export it as OME-TIFF (Fiji, Bio-Formats)"
    ),
    "xisf": "an XISF file: save it as FITS",
    "xcf kra ora psb afphoto clip": "a drawing program's own format: export it as TIFF or PNG",
    "dpx cin jxr wdp hdp bpg jls jng ecw sid ntf nitf ktx ktx2": "a format that is not read: make it a TIFF",
}
# Canon (three generations), Fujifilm, Olympus, Panasonic, Minolta and Sigma. Other makers use plain TIFF.
_RAW_SIGNATURE = (
    rb"II\*\0....CR\x02|....ftypcrx |II....HEAPCCDR|FUJIFILMCCD-RAW|IIR[OS]\x08\0|MMOR\0\0|IIU\0|\0MRM|FOVb"
)
# The header of a NIfTI or Analyze pair opens with its own size.
_PAIR_HEADER = rb"\x5c\x01\0\0|\0\0\x01\x5c|\x1c\x02\0\0|\0\0\x02\x1c"
_PAIR_REASON = (
    "one half of a NIfTI or Analyze pair (.hdr and .img): make it one file with `nib-convert a.hdr a.nii`"
)
_BY_SUFFIX = {f".{suffix}": name for name, format in FORMATS.items() for suffix in format.suffixes.split()}
_REASONS = {f".{suffix}": reason for suffixes, reason in _UNOPENED.items() for suffix in suffixes.split()}
# Files that are no images have these too: the headers of ENVI, the tracks of sports watches.
_SHARED_SUFFIXES = (".hdr", ".fit", ".fz", ".rgb", ".rgba", ".bw")
# Readers go by both parts of these.
_DOUBLE_SUFFIX = re.compile(
    r"(?<=.)(?:\.ome\.(?:tiff?|tf[28]|btf)|\.(?:fits?|fts)\.[fg]z|\.nii\.gz)$", re.IGNORECASE
)
_GZIPPED = ("fits", "nifti")  # Their fields keep them so.


def format_for_suffix(suffix: str) -> FormatName | None:
    """The format that can be written and that a suffix such as `.JPG` stands for."""
    name = _BY_SUFFIX.get(suffix.lower())
    return name if name in WRITABLE else None


def without_gzip(path: Path) -> Path:
    """`a.nii` for `a.nii.gz`, if the format is one that is kept so."""
    inner = path.with_suffix("") if path.suffix.lower() == ".gz" else path
    return inner if format_for_suffix(inner.suffix) in _GZIPPED else path


def is_image_suffix(suffix: str) -> bool:
    return suffix.lower() in _BY_SUFFIX and suffix.lower() not in _SHARED_SUFFIXES


def format_named(text: str) -> FormatName | None:
    """The format that a person means by `jpg`, `.tif` or `PNG`."""
    return text.lower() if text.lower() in WRITABLE else format_for_suffix("." + text.removeprefix("."))


def split_name(name: str) -> tuple[str, str]:
    """A file's name as its stem and its whole suffix: `a` and `.ome.tif`."""
    match = _DOUBLE_SUFFIX.search(name) or re.search(r"(?<=.)\.[^.]+$", name)
    return (name[: match.start()], match[0]) if match else (name, "")


def sniff(head: bytes) -> FormatName | None:
    """The format of a file that starts with these `SNIFF_BYTES` bytes."""
    # A DICOM's preamble may be the start of another format, such as TIFF, which knows only the pixels.
    names = ("dicom", *FORMATS)
    if head.startswith(GZIP):
        head, names = _unzipped(head), _GZIPPED
    return next((name for name in names if re.match(FORMATS[name].signature, head, re.DOTALL)), None)


def _unzipped(head: bytes) -> bytes:
    with suppress(zlib.error):
        return zlib.decompressobj(wbits=31).decompress(head, SNIFF_BYTES)
    return head


def is_raw(suffix: str, head: bytes) -> bool:
    """Many raw files are TIFF files whose first page is only a thumbnail, and only their name tells."""
    is_named_so = suffix[1:].lower() in _RAW.split() and sniff(head) in ("tiff", None)
    return is_named_so or bool(re.match(_RAW_SIGNATURE, head, re.DOTALL))


def format_of(suffix: str, head: bytes) -> FormatName:
    """The format whose codec is to read a file. Only its name tells a DICOM that has no preamble."""
    if is_raw(suffix, head):
        return "dng"
    return sniff(head) or ("dicom" if format_for_suffix(suffix) == "dicom" else "other")


def why_unopened(path: Path | None, head: bytes) -> str | None:
    """The reason, if the file that starts so is an image that we know we cannot open. A pipe has no path."""
    suffix, format = path.suffix if path else "", sniff(head)
    if path and not format and _is_half_of_a_pair(path):
        return _PAIR_REASON
    return _REASONS.get(suffix.lower()) if format in ("tiff", None) else None


def _is_half_of_a_pair(path: Path) -> bool:
    if match := re.fullmatch(r"(.+)\.(hdr|img)(\.gz)?", path.name, re.IGNORECASE):
        header = path.with_name(f"{match[1]}.{'HDR' if match[2].isupper() else 'hdr'}{match[3] or ''}")
        with suppress(OSError):
            if header.is_file():
                with header.open("rb") as file:
                    return bool(re.match(_PAIR_HEADER, _unzipped(file.read(SNIFF_BYTES))))
    return False
