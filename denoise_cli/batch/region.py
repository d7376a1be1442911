"""From a box in a picture as a viewer shows it to the same pixels as the file stores them."""

from denoise_cli.arguments import Region, check_region_fits, parse_region


def as_stored(region: Region, size: tuple[int, int], orientation: int) -> tuple[int, int, int, int]:
    """`size` is the stored width and height, and `orientation` is EXIF's."""
    is_turned, box = orientation > 4, parse_region("--noise-region", region)
    shown_width, shown_height = size[::-1] if is_turned else size
    check_region_fits(box, shown_width, shown_height)
    left, top, width, height = box
    if orientation in (2, 3, 6, 7):
        left = shown_width - left - width
    if orientation in (3, 4, 7, 8):
        top = shown_height - top - height
    return (top, left, height, width) if is_turned else (left, top, width, height)
