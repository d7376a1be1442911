"""A page's tags, for samples that `--dtype` has given another type."""

from dataclasses import replace

from denoise_cli.files.codecs.contract import Options
from denoise_cli.files.codecs.tiff import descriptions, tags
from denoise_cli.files.codecs.tiff.coding import holds_any_type
from denoise_cli.files.codecs.tiff.pages import Page
from denoise_cli.files.metadata import ifd
from denoise_cli.files.picture import Plane

_OLD_RANGE = {tags.LOWEST, tags.HIGHEST, tags.LOWEST_SAMPLE, tags.HIGHEST_SAMPLE, tags.TRANSFER_FUNCTION}


def retyped(page: Page, plane: Plane, options: Options) -> Page:
    """The page that the converted plane would have come from."""
    dtype, old = plane.pixels.dtype, page.directory
    bits, sample_format = 8 * dtype.itemsize, 3 if dtype.kind == "f" else 1
    if page.is_expanded or (page.bits, old.number(tags.SAMPLE_FORMAT, 1)) == (bits, sample_format):
        return page
    is_rescaled = dtype.kind != "f"
    directory = old.without(_OLD_RANGE)
    directory.set(tags.PHOTOMETRIC, ifd.SHORT, [page.photometric])
    directory.set(tags.BITS, ifd.SHORT, [bits] * page.samples)
    directory.set(tags.SAMPLE_FORMAT, ifd.SHORT, [sample_format] * page.samples)
    if not holds_any_type(page.compression):
        options.warn(f"the TIFF's compression is not made for {dtype.name}: lossless Deflate was used")
        directory.set(tags.COMPRESSION, ifd.SHORT, [tags.DEFLATE])
    if page.photometric == tags.PALETTE:
        options.warn(f"the colour lookup table was dropped: it does not fit {dtype.name}")
        directory = directory.without({tags.COLOR_MAP})
    was_flipped = page.photometric == tags.WHITE_IS_ZERO and old.number(tags.SAMPLE_FORMAT, 1) == 1
    if page.photometric == tags.PALETTE or (was_flipped and not is_rescaled):
        directory.set(tags.PHOTOMETRIC, ifd.SHORT, [tags.BLACK_IS_ZERO])
    directory.tags[:] = [
        tag._replace(data=descriptions.retyped(tag.data, dtype.name, is_rescaled))
        if tag.code == tags.DESCRIPTION
        else tag
        for tag in directory.tags
    ]
    if old.find(tags.NO_DATA):
        is_flipped = directory.number(tags.PHOTOMETRIC) == tags.WHITE_IS_ZERO and is_rescaled
        if plane.no_data is not None:
            value = plane.white - plane.no_data if is_flipped else plane.no_data
            directory.set(tags.NO_DATA, ifd.ASCII, f"{value!r}\0".encode())
        elif is_rescaled:  # NaN has become 0
            directory = directory.without({tags.NO_DATA})
    if is_rescaled and (old.find(tags.GDAL_METADATA) or old.find(tags.IMAGEJ_METADATA)):
        options.warn("scales, offsets and display ranges in the metadata still refer to the old values")
    return replace(page, directory=directory)
