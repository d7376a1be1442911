"""Converting a proprietary raw file's camera, lens, exposure, date and location metadata to DNG tags."""

import struct

import rawpy

from denoise_cli.files.codecs.dng import tags
from denoise_cli.files.codecs.tiff import tags as tiff
from denoise_cli.files.metadata import boxes, ifd, maker_notes, xmp
from denoise_cli.files.metadata.record import EXIF_PREFIX, Metadata

# These descriptive tags are copied. 18246 and 18249 are two forms of the rating.
_DESCRIPTIVE = {
    *(tiff.DESCRIPTION, tags.MAKE, tags.MODEL, tiff.SOFTWARE, tags.DATE, tags.ARTIST, tags.COPYRIGHT),
    *(tiff.XMP, tiff.IPTC, 18246, 18249, ifd.EXIF, ifd.GPS),
}
# These EXIF tags describe the encoding, size and pattern of an image other than the DNG's.
_SOURCE_IMAGE_TAGS = {37121, 37122, *range(40960, 40964), 41730, ifd.INTEROPERABILITY, maker_notes.CODE}
_EXPOSURE, _APERTURE, _ISO, _EXIF_VERSION, _TAKEN, _FOCAL_LENGTH = 33434, 33437, 34855, 36864, 36867, 37386
_LENS_RANGE, _LENS_MAKE, _LENS_MODEL = 42034, 42035, 42036
_CR3_XMP = bytes.fromhex("be7acfcb97a942e89c71999491e3afac")
_UUID_BYTES = 16


def shot_of(data: bytes, first: ifd.Directory | None, thumbnail: bytes) -> ifd.Directory:
    """Return the DNG's main directory, holding the descriptive tags of the shot.

    They come from the file's `first` directory, a CR3's boxes, or the thumbnail, to which LibRaw adds some
    EXIF.
    """
    found = [
        it for it in (first, _exif_from_cr3(data), _exif_from_jpeg(thumbnail)) if it and it.find(tags.MAKE)
    ]
    source = next(filter(ifd.maker_note, found), found[0] if found else ifd.Directory("<"))
    main = _without_blanks(source.only(_DESCRIPTIVE))
    exif = next(iter(source.children.get(ifd.EXIF, ())), ifd.Directory(main.order))
    main.children[ifd.EXIF] = [_without_blanks(exif.without(_SOURCE_IMAGE_TAGS))]
    if note := ifd.maker_note(source):
        # This is how Adobe stores a maker note whose offsets are relative to its original position.
        content = ifd.header(main.order, 0)[:2] + struct.pack(">I", note.position) + note.data
        main.set(tags.PRIVATE_DATA, ifd.BYTE, b"Adobe\0MakN" + struct.pack(">I", len(content)) + content)
    if packet := main.raw(tiff.XMP):
        main.set(tiff.XMP, ifd.BYTE, xmp.without_signature(packet))
    make, model = ((main.raw(code) or b"").strip(b"\0 ") for code in (tags.MAKE, tags.MODEL))
    brand = make.partition(b" ")[0]
    name = model if model.lower().startswith(brand.lower()) else b" ".join([brand, model])
    main.set(tags.UNIQUE_MODEL, ifd.ASCII, (name or b"Unknown camera") + b"\0")
    return main


def complete(main: ifd.Directory, raw: rawpy.RawPy) -> None:
    """Fill in missing EXIF tags with what LibRaw found in the maker's proprietary structures."""
    [exif], shot, lens = main.children[ifd.EXIF], raw.other, raw.lens
    added = ifd.Directory(exif.order)
    for code, value in (
        (_EXPOSURE, shot.shutter_speed),
        (_APERTURE, shot.aperture),
        (_FOCAL_LENGTH, shot.focal_length),
    ):
        if 0 < value < 1e6:
            tags.set_rationals(added, code, [value])
    if 0 < shot.iso_speed <= 0xFFFF:
        added.set(_ISO, ifd.SHORT, [round(shot.iso_speed)])
    taken = f"{shot.timestamp:%Y:%m:%d %H:%M:%S}" * (shot.timestamp.year > 1970)
    for code, text in (_TAKEN, taken), (_LENS_MAKE, lens.make), (_LENS_MODEL, lens.model):
        if text.strip():
            added.set(code, ifd.ASCII, text.encode() + b"\0")
    if 0 < lens.min_focal <= lens.max_focal < 1e6:
        ends = (part for length in (lens.min_focal, lens.max_focal) for part in (round(100 * length), 100))
        added.set(_LENS_RANGE, ifd.RATIONAL, [*ends, 0, 0, 0, 0])  # 0/0 means unknown aperture.
    added.set(_EXIF_VERSION, ifd.UNDEFINED, b"0230")
    exif.tags += [tag for tag in added.tags if not exif.find(tag.code)]


def _without_blanks(directory: ifd.Directory) -> ifd.Directory:
    """Return the directory with the padding removed from its text tags, and blank text tags dropped."""
    kept = [
        tag._replace(data=tag.data.partition(b"\0")[0] + b"\0")
        if tag.type == ifd.ASCII and tag.code != tags.COPYRIGHT
        else tag
        for tag in directory.tags
        if tag.type != ifd.ASCII or tag.data.strip(b"\0 ")
    ]
    return ifd.Directory(directory.order, kept, dict(directory.children))


def _exif_from_jpeg(jpeg: bytes) -> ifd.Directory | None:
    found = Metadata(exif=jpeg.partition(EXIF_PREFIX)[2]).exif_directory()
    is_by_libraw = found and (found.raw(tiff.SOFTWARE) or b"").startswith(b"dcraw")
    return found.without({tiff.SOFTWARE}) if found and is_by_libraw else found


def _exif_from_cr3(data: bytes) -> ifd.Directory | None:
    """Return a CR3 file's metadata as one directory, or None if there is none.

    A CR3 has a separate TIFF structure for each of the first directory, EXIF, the maker note and GPS.
    """
    if data[4:12] != b"ftypcrx ":
        return None
    blocks = {
        inner.kind: data[inner.start : inner.end]
        for box in boxes.find(data, b"moov/uuid")
        for inner in boxes.between(data, box.start + _UUID_BYTES, box.end)
    }
    main, exif, gps = (Metadata(exif=blocks.get(it)).exif_directory() for it in (b"CMT1", b"CMT2", b"CMT4"))
    if main is None:
        return None
    main.children |= {
        code: [it] for code, it in ((ifd.EXIF, exif), (ifd.GPS, gps)) if it and it.order == main.order
    }
    if exif and (note := blocks.get(b"CMT3")):
        exif.tags.append(ifd.Tag(maker_notes.CODE, ifd.UNDEFINED, note[8:], position=8))
    for box in boxes.find(data, b"uuid"):
        if data.startswith(_CR3_XMP, box.start):
            main.set(tiff.XMP, ifd.BYTE, data[box.start + _UUID_BYTES : box.end])
    return main
