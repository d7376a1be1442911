"""The page of `--html`, in Chromium."""

import io
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.by import By

from denoise_cli.files.picture import plain_plane
from denoise_cli.inspection.page.entries import MOST_CLOSE_UPS, MOST_THUMBNAILS, Entries, Entry
from denoise_cli.inspection.page.markup import render
from denoise_cli.inspection.page.snapshot import take_snapshot
from tests.browser import chromium
from tests.cli.support import finish, load
from tests.pictures import noisy

ROOT = Path(__file__).parents[2]
MARKUP = "<img src=x onerror=\"document.title='ran'\">&amp;$title" + "w" * 120 + ".png"


@pytest.fixture(scope="module")
def browser():
    with chromium.start() as browser:
        yield browser


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    shots = shutil.copytree(ROOT / "sample_images/noisy", folder / "shots")
    shutil.copy(shots / "coffee.png", shots / MARKUP)
    (shots / "broken.png").write_bytes((shots / "coffee.png").read_bytes()[:200])
    assert finish("fpo-itv", "shots", "--html", "page.html", cwd=folder).returncode == 1
    return folder / "page.html"


def find(within, selector):
    return within.find_elements(By.CSS_SELECTOR, selector)


def painted(element):
    return np.asarray(Image.open(io.BytesIO(element.screenshot_as_png)).convert("RGB"))


def test_it_loads_nothing_else_and_names_stay_text(browser, page):
    chromium.show(browser, page)
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.get_log("browser") == [] and browser.title == "denoise: 5 files"
    names = [each.get_property("textContent") for each in find(browser, "h3")]
    assert names[0] == "shots/broken.png" and f"shots/{MARKUP}" in names
    assert [image.get_property("naturalWidth") > 0 for image in find(browser, "img")] == [True] * 16


def test_the_keys_move_the_divider_between_the_very_pixels_of_input_and_result(browser, page):
    chromium.show(browser, page, height=2500)
    for _ in range(len(find(browser, "nav a")) + 1):
        ActionChains(browser).send_keys(Keys.TAB).perform()
    slider, article = browser.switch_to.active_element, find(browser, "article.tall")[0]
    assert slider == find(article, "input")[0] and slider.value_of_css_property("outline-style") == "solid"
    name = Path(find(article, "h3")[0].text).name
    left, top = map(int, re.search(r"x (\d+), y (\d+)", article.text).groups())
    for key, folder in (Keys.END, "shots"), (Keys.HOME, "shots.denoised"):
        ActionChains(browser).send_keys(key).perform()
        crop = np.atleast_3d(load(page.parent / folder / name))[top : top + 256, left : left + 256]
        shown = painted(find(article, ".comparison .frame")[0])
        assert (shown[8:248, 8:248] == crop[8:248, 8:248]).all()
    ActionChains(browser).send_keys(Keys.RIGHT, Keys.RIGHT).perform()
    assert slider.get_property("value") == "2"


def test_dragging_on_the_picture_moves_the_divider(browser, page):
    chromium.show(browser, page)
    frame, divider = find(browser, ".comparison .frame")[0], find(browser, ".divider")[0]
    ActionChains(browser, 0).click_and_hold(frame).move_by_offset(64, 0).release().move_by_offset(
        -99, 0
    ).perform()
    assert divider.rect["x"] - frame.rect["x"] == pytest.approx(192, abs=3)


def luminance(colour):
    values = np.array(re.findall(r"\d+", colour)[:3], float) / 255
    return np.where(values > 0.04045, ((values + 0.055) / 1.055) ** 2.4, values / 12.92) @ [
        0.2126,
        0.7152,
        0.0722,
    ]


@pytest.mark.parametrize("scheme", ["light", "dark"])
@pytest.mark.parametrize("width", [320, 1000])
def test_it_fits_the_screen_and_can_be_read(browser, page, width, scheme):
    chromium.show(browser, page, width, 4500, scheme)
    (screenshots := ROOT / "build/screenshots").mkdir(parents=True, exist_ok=True)
    browser.save_screenshot(screenshots / f"{width}-{scheme}.png")
    script = "return [...document.querySelectorAll('body *')].map(it => it.getBoundingClientRect().right)"
    assert max(browser.execute_script(script)) <= width
    assert browser.execute_script(
        "return [...document.querySelectorAll('h3')].every(it => it.scrollWidth <= it.clientWidth)"
    )
    assert {image.rect["width"] for image in find(browser, ".before, .after")} == {256}
    ground = luminance(find(browser, "article")[0].value_of_css_property("background-color"))
    assert (ground > 0.5) == (scheme == "light")
    for selector in ("h3", ".quiet", ".error", "figcaption", "nav .done"):
        dark, light = sorted([ground, luminance(find(browser, selector)[0].value_of_css_property("color"))])
        assert (light + 0.05) / (dark + 0.05) >= 4.5, selector  # WCAG's level AA


def test_five_thousand_files_are_all_named_and_it_says_what_is_left_out(browser, tmp_path):
    snapshot, entries = take_snapshot(plain_plane(noisy()), noisy(sigma=0), 1), Entries()
    for number in range(5000):
        entries.add(Entry("done", f"{number}.png", snapshot=replace(snapshot, change=(number + 1) / 5000)))
    (page := tmp_path / "many.html").write_bytes(render(entries.in_order(), []))
    chromium.show(browser, page)
    count = "return document.querySelectorAll(arguments[0]).length"
    counts = [browser.execute_script(count, selector) for selector in ("h3", "input", "img")]
    assert counts == [5000, MOST_CLOSE_UPS, MOST_THUMBNAILS + 3 * MOST_CLOSE_UPS]
    assert "crops of 4,500 files and the thumbnails of 4,000 files" in find(browser, "#left-out")[0].text
    last = find(browser, "article:last-child h3")[0]
    ActionChains(browser).scroll_to_element(last).perform()
    assert last.get_property("textContent") == "0.png" and painted(last).std() > 0
