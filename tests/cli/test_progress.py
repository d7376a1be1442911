"""The time left, on a made-up clock, and the weights of the files."""

from pathlib import Path

import numpy as np
import pytest
import tifffile

from denoise_cli.batch.effort import efforts_of
from denoise_cli.batch.job import Job
from denoise_cli.batch.operations import AddNoise
from denoise_cli.batch.work import Pipeline
from denoise_cli.cli.forecast import Forecast
from tests.cli.support import save
from tests.pictures import noisy


def promises(seconds, shares):
    forecast = Forecast()
    ticks = np.arange(1, 5 * seconds[-1]) / 5
    return {now: forecast.seconds_left(now, np.interp(now, seconds, shares)) for now in ticks.tolist()}


def test_a_slow_start_promises_nothing():
    left = promises([0, 1, 8], [0, 0.02, 1])
    assert left[1] is None and left[3] == pytest.approx(5)
    assert max(filter(None, left.values())) < 10


def test_a_compile_is_forgotten_and_a_pause_is_not_carried_forward():
    assert promises([0, 15, 55], [0, 0, 1])[32] == pytest.approx(23)
    assert promises([0, 4, 10, 11], [0, 0.9, 0.9, 1])[9] == pytest.approx(1)


def test_a_long_run_need_not_wait_for_its_first_quarter():
    assert promises([0, 1000], [0, 1])[30] == pytest.approx(970)


def test_a_pipe_of_frames_has_no_end_to_promise():
    assert promises([0, 2, 2.2, 4], [0, 1, 0, 1])[3] is None


def test_files_weigh_what_their_pixels_do_whatever_their_coding(denoise):
    small, large = noisy(shape=(64, 64)), noisy(shape=(256, 256))
    paths = save("a.bmp", small), save("b.jpg", large, quality=20), save("c.png", large), Path("missing.png")
    weights = list(efforts_of([Job(path) for path in paths]).values())
    assert [weight / weights[0] for weight in weights] == pytest.approx([1, 16, 16, 11], rel=0.01)
    many = efforts_of([Job(save(f"{seed}.jpg", noisy(seed, shape=(256, 256)))) for seed in range(20)])
    assert list(many.values()) == pytest.approx([weights[1]] * 20, rel=0.05)


def test_a_thumbnail_takes_no_part_of_the_bar(denoise):
    with tifffile.TiffWriter("a.tif") as file:
        file.write(noisy(), metadata=None)
        file.write(noisy()[::4, ::4], subfiletype=1, metadata=None)
    shares = []
    Pipeline(AddNoise(sigma="5"))(Job(Path("a.tif"), Path("b.tif")), 10**6, shares.append)
    assert shares == pytest.approx([0.02, 0.97, 0.97, 0.97])
