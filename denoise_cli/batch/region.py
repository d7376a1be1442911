"""Maps a box in a picture as a viewer shows it to the same pixels as the file stores them."""

from denoise_cli.arguments import Region, check_region_fits, parse_region


def as_stored(
    region: Region, size: tuple[int, int], orientation: int, steps: tuple[int, int] = (1, 1)
) -> tuple[int, int, int, int]:
    """Return the region as (left, top, width, height) in the stored plane.

    `size` is the stored width and height, and `orientation` is the EXIF orientation. A subsampled plane has
    one sample every `steps` pixels, given as (down, across).
    """
    is_turned, box = orientation > 4, parse_region("--noise-region", region)
    box = box[0] // steps[1], box[1] // steps[0], box[2] // steps[1], box[3] // steps[0]
    shown_width, shown_height = size[::-1] if is_turned else size
    check_region_fits(box, shown_width, shown_height)
    left, top, width, height = box
    if orientation in (2, 3, 6, 7):
        left = shown_width - left - width
    if orientation in (3, 4, 7, 8):
        top = shown_height - top - height
    return (top, left, height, width) if is_turned else (left, top, width, height)
