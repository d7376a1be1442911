"""TIFF's tags by what they are for, and the metadata among them."""

from denoise_cli.files.metadata import ifd
from denoise_cli.files.metadata.record import ORIENTATION, Metadata, dpi_of, exif_block, set_dpi

SUBFILE_TYPE, WIDTH, HEIGHT, BITS, COMPRESSION, PHOTOMETRIC, FILL_ORDER = 254, 256, 257, 258, 259, 262, 266
DESCRIPTION, STRIP_OFFSETS, SAMPLES, ROWS_PER_STRIP, STRIP_BYTES, PLANAR = 270, 273, 277, 278, 279, 284
PREDICTOR, COLOR_MAP, TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_BYTES = 317, 320, 322, 323, 324, 325
EXTRA_SAMPLES, SAMPLE_FORMAT, SUBSAMPLING, REFERENCE_LEVELS, XMP = 338, 339, 530, 532, 700
DEPTH, TILE_DEPTH, STK_PLANES, IPTC, ICC, NO_DATA, LERC_SETTINGS = (
    32997,
    32998,
    33629,
    33723,
    34675,
    42113,
    50674,
)
SOFTWARE, LOWEST, HIGHEST, PHOTOSHOP_LAYERS = 305, 280, 281, 37724
GEOREFERENCE = 33550, 33922, 34264, 34735
LOWEST_SAMPLE, HIGHEST_SAMPLE, TRANSFER_FUNCTION = 340, 341, 301
GDAL_METADATA, IMAGEJ_METADATA = 42112, 50839
JPEG_TABLES, LSM, C2PA = 347, 34412, 52545

UNCOMPRESSED, OLD_JPEG, JPEG, DEFLATE, PACKBITS = 1, 6, 7, 8, 32773
JPEG_2000, LERC, PNG, WEBP, JPEG_XL = 34712, 34887, 34933, 50001, 50002

WHITE_IS_ZERO, BLACK_IS_ZERO, RGB, PALETTE, SEPARATED, YCBCR, CIE_LAB, ICC_LAB = 0, 1, 2, 3, 5, 6, 8, 9
ASSOCIATED_ALPHA, PLAIN_ALPHA = 1, 2

# How the samples are coded and where they are: made anew for every page that is written.
CODING = {
    *(WIDTH, HEIGHT, BITS, COMPRESSION, FILL_ORDER, SAMPLES, PLANAR, PREDICTOR, SAMPLE_FORMAT, SUBSAMPLING),
    *(STRIP_OFFSETS, ROWS_PER_STRIP, STRIP_BYTES, TILE_WIDTH, TILE_HEIGHT, TILE_OFFSETS, TILE_BYTES),
    *(TILE_DEPTH, LERC_SETTINGS, ifd.SUB_IMAGES),
    *(288, 289, 292, 293, JPEG_TABLES, 400, *range(512, 522)),  # free space, fax options and JPEG tables
}
# What the samples mean, without which the picture would look different: `--strip` keeps these.
MEANING = {
    *(SUBFILE_TYPE, PHOTOMETRIC, DEPTH, COLOR_MAP, EXTRA_SAMPLES, REFERENCE_LEVELS, ICC, NO_DATA),
    *(290, 291, 301, 318, 319, 332, 333, 334, 336, 529),  # response curves, primaries, inks, luma weights
}
# These point to other places in the file, in ways of their own, so they would be wrong in a new one.
VENDOR_POINTERS = {
    **dict.fromkeys((33628, STK_PLANES, 33630, 33631), "MetaMorph"),
    **dict.fromkeys(range(65420, 65460), "Hamamatsu"),
    LSM: "Zeiss LSM",
    33560: "Olympus SIS",
    34361: "Olympus FluoView",
}

# Names, camera, date, author, copyright, rating and Windows' captions: EXIF has these too.
_DESCRIPTIVE = {
    269,
    271,
    272,
    ORIENTATION,
    SOFTWARE,
    306,
    315,
    316,
    33432,
    18246,
    18249,
    *range(40091, 40096),
}
_EXIF_TAGS = {*_DESCRIPTIVE, ifd.EXIF, ifd.GPS}
_NATIVE_ONLY = {
    **dict.fromkeys(GEOREFERENCE, "GeoTIFF tags"),
    GDAL_METADATA: "GDAL metadata",
    NO_DATA: "the no-data value",
    IMAGEJ_METADATA: "ImageJ metadata",
    PHOTOSHOP_LAYERS: "Photoshop layers",
}


def metadata_of(directory: ifd.Directory, has_axes: bool) -> Metadata:
    """What other formats can take over. A description that `has_axes` is structure, and not a caption."""
    exif = directory.only(_EXIF_TAGS if has_axes else {*_EXIF_TAGS, DESCRIPTION})
    if exif.raw(SOFTWARE) == b"tifffile.py\0":  # Not worth a block of EXIF, nor a warning.
        exif = exif.without({SOFTWARE})
    names = [name for code, name in _NATIVE_ONLY.items() if directory.find(code)]
    return Metadata(
        exif=exif_block(exif) if exif.tags or exif.children else None,
        icc=directory.raw(ICC),
        xmp=(directory.raw(XMP) or b"").rstrip(b"\0") or None,
        iptc=directory.raw(IPTC),
        dpi=dpi_of(directory),
        native_only=tuple(dict.fromkeys(names)),
    )


def directory_for(metadata: Metadata) -> ifd.Directory:
    """The tags for another format's metadata, in the byte order of its EXIF."""
    exif = metadata.exif_directory() or ifd.Directory("<")
    directory = exif.only({*_EXIF_TAGS, DESCRIPTION})
    for code, data in ((ICC, metadata.icc), (XMP, metadata.xmp), (IPTC, metadata.iptc)):
        if data:
            directory.set(code, ifd.BYTE if code == XMP else ifd.UNDEFINED, data)
    if metadata.dpi:
        set_dpi(directory, metadata.dpi)
    if metadata.comment:
        directory.tags.append(ifd.Tag(DESCRIPTION, ifd.ASCII, metadata.comment.encode() + b"\0"))
    if metadata.orientation != 1:
        directory.set(ORIENTATION, ifd.SHORT, [metadata.orientation])
    return directory
