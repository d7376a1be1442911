"""Writing a mosaic DNG, with a small preview in its first directory."""

from typing import BinaryIO

import simplejpeg

from denoise_cli.arguments import ArgumentError
from denoise_cli.files.codecs.contract import Capacity, Options
from denoise_cli.files.codecs.dng import container, tags
from denoise_cli.files.codecs.dng.development import preview_of
from denoise_cli.files.codecs.dng.negative import Negative
from denoise_cli.files.codecs.tiff import tags as tiff
from denoise_cli.files.metadata import ifd
from denoise_cli.files.negatives import OUR_MARK
from denoise_cli.files.picture import Picture, Plane

_PREVIEW_QUALITY = 85


def capacity(picture: Picture, first: Plane, options: Options) -> Capacity:
    if not isinstance(picture.native, Negative):
        raise ArgumentError("only a camera raw file can be written as a DNG; write a TIFF instead")
    return Capacity(
        "DNG", whites=(), types=(), models=("grey",), metadata=("exif",), handles_orientation=True
    )


def write(picture: Picture, target: BinaryIO, options: Options) -> None:
    negative, [plane] = picture.native, picture.planes()
    assert isinstance(negative, Negative)
    invalidated = () if plane.is_unchanged else tags.INVALIDATED_BY_DENOISING
    # The digests cover the stored values, which have been scaled to 16 bits.
    main, mosaic = (it.without({*invalidated, *tags.DIGESTS}) for it in (negative.main, negative.mosaic))
    main = tags.stripped(main) if options.strip else main
    preview = preview_of(negative, plane.pixels)
    container.describe_image(main, preview.shape, tiff.YCBCR, tiff.JPEG)
    main.set(tiff.SUBSAMPLING, ifd.SHORT, [2, 2])
    tags.set_rationals(main, tiff.REFERENCE_LEVELS, [0, 255, 128, 255, 128, 255])
    main.set(tags.PREVIEW_SPACE, ifd.LONG, [tags.SRGB])
    main.set(OUR_MARK.code, OUR_MARK.type, OUR_MARK.data)
    main.children[ifd.SUB_IMAGES] = [mosaic]
    samples = negative.samples.copy()
    samples[negative.area.slices] = plane.pixels
    jpeg = simplejpeg.encode_jpeg(preview, _PREVIEW_QUALITY, colorsubsampling="420")
    images = [(main, [jpeg]), (mosaic, container.lossless_tiles(mosaic, samples))]
    target.writelines(container.laid_out(main, images))
