import itertools

import numpy as np
import pytest
from PIL import Image, ImageSequence

from denoise_cli.files.reading import open_picture
from tests.files.helpers import by_pillow, converted, distance, opened, planes_of, rewritten
from tests.pictures import ramps

ANIMATED = ("png", "gif", "webp", "avif")
DURATIONS = [30, 120, 70]


def animation(format, alpha=False, **options):
    frames = [np.roll(ramps() // 64 * 64, 9 * index, axis=1) for index in range(3)]
    if alpha:
        frames = [np.dstack([frame, (frame[..., 0] > 64) * np.uint8(255)]) for frame in frames]
        options |= {"disposal": 2} if format == "gif" else {}
    first, *rest = map(Image.fromarray, frames)
    return by_pillow(
        first, format, save_all=True, append_images=rest, duration=DURATIONS, quality=100, **options
    )


def frames(data):
    image = opened(data)
    pairs = [
        (np.asarray(frame.convert("RGBA")), frame.info.get("duration"))
        for frame in ImageSequence.Iterator(image)
    ]
    return np.array([pixels for pixels, _ in pairs]), [duration for _, duration in pairs]


@pytest.mark.parametrize(("source", "target"), list(itertools.product(ANIMATED, repeat=2)))
@pytest.mark.parametrize("alpha", [False, True])
def test_frames_timing_and_transparency_survive(source, target, alpha):
    data = animation(source, alpha)
    (before, _), (after, durations) = frames(data), frames(converted(data, target)[0])
    assert durations == DURATIONS
    assert np.array_equal(after[..., 3], before[..., 3])
    assert distance(after[before[..., 3] > 0], before[before[..., 3] > 0]) < 3


@pytest.mark.parametrize("format", ANIMATED)
def test_frames_that_become_alike_are_not_merged(format):
    result = rewritten(animation(format), transform=lambda plane: np.zeros_like(plane.pixels))
    assert frames(result)[1] == DURATIONS


@pytest.mark.parametrize("format", ["png", "gif", "webp"])
@pytest.mark.parametrize("options", [{}, {"loop": 0}, {"loop": 1}, {"loop": 3}])
def test_the_loop_count_is_kept_even_by_way_of_avif(format, options):
    source = animation(format, **options)
    by_way_of_avif = converted(converted(source, "avif")[0], format)[0]
    for result in rewritten(source), by_way_of_avif:
        assert opened(result).info.get("loop") == opened(source).info.get("loop")


def test_a_gif_counts_repeats_and_the_others_count_runs():
    with open_picture(animation("gif", loop=2)) as picture:
        assert picture.plays == 3


def test_an_animated_avif_holds_no_time_of_day():
    result = rewritten(animation("avif"))
    for kind in b"mvhd", b"tkhd", b"mdhd":
        assert result.partition(kind)[2][4:20] == bytes(16)


def test_an_animation_becomes_pages_with_a_warning():
    result, warnings = converted(animation("png"), "tiff")
    assert len(planes_of(result)) == opened(result).n_frames == 3
    assert "timing" in warnings[0]
