import numpy as np
import pytest
from PIL import Image

from denoise_cli.pixels.color import select
from tests.pictures import portrait


def test_ycbcr_is_jpegs():
    image = portrait(32)
    ours = select(3, "ycbcr", None, "rgb").take(image.transpose(2, 0, 1).astype("f4")).transpose(1, 2, 0)
    assert np.abs(ours + np.array([0, 128, 128]) - Image.fromarray(image).convert("YCbCr")).max() < 1.5


@pytest.mark.parametrize(
    ("count", "space", "channels", "expected"),
    [
        (3, None, None, ("opponent", ["y", "u", "v"])),
        (3, None, "b", ("rgb", ["b"])),
        (3, None, "Cr, cb", ("ycbcr", ["cb", "cr"])),
        (3, None, [2, 0], ("rgb", ["r", "b"])),
        (3, "opponent", "y", ("opponent", ["y"])),
        (1, "ycbcr", "y", ("ycbcr", ["y"])),
        (5, None, 4, ("rgb", ["4"])),
    ],
)
def test_names_choose_the_space(count, space, channels, expected):
    selection = select(count, space, channels, "opponent")
    assert (selection.space, selection.names) == expected


@pytest.mark.parametrize(
    ("count", "space", "channels"),
    [
        (3, "rgb", "y"),
        (3, None, 3),
        (3, None, -1),
        (3, None, ""),
        (1, None, "cb"),
        (4, "ycbcr", None),
        (3, "lab", None),
    ],
)
def test_what_the_image_lacks_is_refused(count, space, channels):
    with pytest.raises(ValueError, match=r"channel|color_space"):
        select(count, space, channels, "rgb")
