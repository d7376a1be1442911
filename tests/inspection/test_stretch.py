"""How measurements and photos are put on a screen, on the page and in figures."""

import io
import re
from pathlib import Path

import numpy as np
import pytest
import tifffile
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from pydicom.pixels import apply_modality_lut, apply_voi_lut

from denoise_cli.files.picture import Plane, plain_plane
from denoise_cli.inspection.page.snapshot import take_snapshot
from denoise_cli.inspection.tone import Tone
from tests.cli.support import load
from tests.files.helpers import planes_of
from tests.files.test_dicom import edited, parsed
from tests.inspection.support import TV, page, pictures
from tests.pictures import gaussian, grey, low_dose_slice, noisy, path_traced, portrait, star_field


def shown(before, after, valid=None):
    """The crop's two pictures, and the words for its stretch."""
    plane = plain_plane(before) if valid is None else Plane(before, valid)
    crop = take_snapshot(plane, after, 1).close_up
    return *(load(io.BytesIO(it)).astype(float) for it in (crop.before, crop.after)), crop.stretch


def from_words(text, values):
    """The greys that a reader would work out from a card."""
    black, white, *bend = map(float, re.findall(r"(?:is|of) (-?\d[\d.e+-]*\d|-?\d)", text))
    curve = (lambda it: np.arcsinh((it - bend[0]) / bend[1])) if bend else (lambda it: it)
    return 255 * ((curve(values.astype(float)) - curve(black)) / (curve(white) - curve(black))).clip(0, 1)


STARS, PLACES = star_field(1.5, [8] * 20 + [50_000] * 29)
CELLS = star_field(6, np.linspace(0.3, 1, 30))[0]
CT, TISSUE = low_dose_slice()
FILLED = np.where(np.indices(CT.shape).sum(axis=0) < 120, -30_000, 0)
# Each is the noisy picture, its truth, and where its noise must show.
MEASUREMENTS = {
    "bright stars": (gaussian(STARS, 1), STARS, STARS < 0.5),
    "a tiny scale": (gaussian(STARS, 1) * 1e-25, STARS * 1e-25, STARS < 0.5),
    "a huge offset": (gaussian(STARS, 1).astype(float) * 1e-3 + 1e6, STARS * 1e-3 + 1e6, STARS < 0.5),
    "half-way up 16 bits": (
        gaussian(33_000 + 3500 * CELLS, 9).astype("u2"),
        33_000 + 3500 * CELLS,
        CELLS < 0.0005,
    ),
    "dim in 8 bits": (
        gaussian(3 + 27 * CELLS, 0.8).round().clip(0).astype("u1"),
        3 + 27 * CELLS,
        CELLS < 0.0005,
    ),
    "an undeclared fill": (
        (CT + FILLED).clip(-9999).astype("i2"),
        (TISSUE + FILLED).clip(-9999),
        abs(TISSUE - 1060) + abs(FILLED) < 20,
    ),
}


@pytest.mark.parametrize("name", MEASUREMENTS)
def test_the_noise_shows_before_and_not_after(name):
    image, truth, ground = MEASUREMENTS[name]
    before, after, text = shown(
        image, (truth.round() if image.dtype.kind != "f" else truth).astype(image.dtype)
    )
    assert 40 < np.median(before[ground]) < 215
    assert before[ground].std() > 6 and after[ground].std() < before[ground].std() / 3
    assert np.abs(from_words(text, image) - before).max() < 1.5


def test_an_erased_star_is_seen_beside_ones_that_are_thousands_of_times_brighter():
    image, faint = gaussian(STARS, 1), tuple(axis[:20] for axis in PLACES)
    before, after, _ = shown(image, star_field(1.5, [0] * 20 + [50_000] * 29)[0].astype("f4"))
    assert np.median(before[faint] - after[faint]) > 30


def test_a_lamp_leaves_a_render_visible():
    image, truth, _ = path_traced()
    before, after, text = shown(image, truth.astype("f4"))
    assert 60 < np.median(after) < 200 and (before - after).std() > 10 and text.startswith("Asinh")


def test_a_crop_of_a_steep_ground_has_a_stretch_of_its_own():
    ground = np.linspace(0, 20_000, 4096) * np.ones((64, 1))
    before, after, _ = shown(gaussian(ground, 40), ground.astype("f4"))
    assert (before - after).std() > 6


@pytest.mark.parametrize(
    "photo", [portrait(), portrait() // 3, grey(), portrait() * np.uint16(257), portrait() / np.float32(255)]
)
def test_an_ordinary_photo_stays_as_it_is(photo):
    before, _, text = shown(photo, photo[::-1])
    assert not text and np.abs(before - photo.astype(float) * 255 / plain_plane(photo).white).max() < 0.01


def test_what_is_no_data_sets_neither_the_stretch_nor_the_change():
    before = noisy()[..., 0].astype("u2") * 4 + 900
    valid, after = np.ones(before.shape, bool), before.copy()
    after[24:] = before.min()
    text = shown(before[8:], after[8:])[2]
    before[:8], valid[:8] = np.arange(64) + 60_000, False
    first, second, with_gaps = shown(before, after, valid)
    assert with_gaps == text and set(first[:8].flat) == {153, 204} and np.array_equal(first[:24], second[:24])
    rms = np.sqrt(np.mean((before[8:].astype(float) - after[8:]) ** 2))
    assert take_snapshot(Plane(before, valid), after, 1).rms == pytest.approx(rms)


def test_a_small_object_in_a_large_blank_frame_is_stretched_too():
    image = np.zeros((2048, 2048), "u2")
    image[12:40, 12:40] = gaussian(np.full((28, 28), 300), 20)
    before, after, _ = shown(image, np.where(image, 300, 0).astype("u2"))
    assert (before - after)[12:40, 12:40].std() > 6


def test_patches_that_are_each_flat_are_spread_from_black_to_white():
    patches = np.kron(np.arange(4, dtype="u1").reshape(2, 2), np.ones((16, 16), "u1"))
    assert set(shown(patches, patches[::-1])[0].flat) == {0, 85, 170, 255}


@settings(max_examples=60)
@given(
    st.sampled_from(["u1", "i2", "u2", "i8", "f2", "f4", "f8", "?"]).flatmap(
        lambda dtype: arrays(dtype, array_shapes(min_dims=2, max_dims=2, max_side=20))
    )
)
def test_any_samples_keep_their_order_between_black_and_white(image):
    tone = Tone.of(plain_plane(image))
    shades, known = tone(image)[..., 0], ~np.isnan(image)
    assert ((shades >= 0) & (shades <= 1)).all() and isinstance(tone.stretch.description, str)
    assert (np.diff(shades[known][np.argsort(image[known])]) >= 0).all()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "elements",
    [
        {},
        {"WindowCenter": [40, -600], "WindowWidth": [400, 1500]},
        {"VOILUTFunction": "LINEAR_EXACT", "WindowWidth": 20},
        {"PhotometricInterpretation": "MONOCHROME1"},
        {"PhotometricInterpretation": "MONOCHROME1", "PresentationLUTShape": "INVERSE"},
        {"RescaleSlope": -0.5, "RescaleIntercept": 560},
    ],
)
def test_a_dicom_is_shown_in_its_window_as_pydicom_shows_it(denoise, elements):
    Path("a.dcm").write_bytes(
        data := edited("CT_small", **{"WindowCenter": 40, "WindowWidth": 100} | elements)
    )
    denoise(*TV, "a.dcm")
    dataset = parsed(data)
    values = apply_modality_lut(dataset.pixel_array, dataset)
    wanted = apply_voi_lut(values, dataset)
    wanted = 255 * (wanted - wanted.min()) / np.ptp(wanted)
    # pydicom's output runs downwards under a negative slope, and it leaves the inversion to the viewer.
    wanted = wanted if wanted.flat[values.argmax()] else 255 - wanted
    wanted = 255 - wanted if dataset.PhotometricInterpretation == "MONOCHROME1" else wanted
    assert np.abs(pictures("before")[0] - wanted).max() <= 0.51
    text = re.search(r"The file's window: [^<]*", page())[0]
    assert np.abs(from_words(text, values) - wanted).max() <= 0.51


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("window", [(30_000, 10), (40, 0), (40, 1), ("", "")])
def test_a_window_that_shows_nothing_is_not_used(window):
    data = edited("CT_small", WindowCenter=window[0], WindowWidth=window[1])
    assert Tone.of(planes_of(data)[0]).stretch.origin == "samples"


@pytest.mark.slow
@pytest.mark.parametrize(
    "line",
    ["compare truth.tif a.tif --figure f.png", "sweep a.tif --reference truth.tif --strength 0 -o f.png"],
)
def test_figures_have_the_stretch_of_the_page(denoise, monkeypatch, line):
    from denoise_cli.inspection import comparison_figure, drawing, sweep_figure

    def spy(title, rows, cell_width=None, note=""):
        seen.extend([rows[0][1].picture[..., 0], note])
        return drawing.draw_sheet(title, rows, cell_width, note)

    seen = []
    for module in comparison_figure, sweep_figure:
        monkeypatch.setattr(module, "draw_sheet", spy)
    tifffile.imwrite("truth.tif", STARS.astype("f4")), tifffile.imwrite("a.tif", gaussian(STARS, 1))
    assert denoise(*line.split()).code == denoise(*TV, "a.tif").code == 0
    assert np.abs(255 * seen[0] - pictures("before")[0]).max() <= 0.51
    assert re.search('stretch">(.*?)<', page())[1] in seen[1]
