"""The page of `--html`, in Chromium."""

import io
import re
import shutil
from base64 import b64decode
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


def decoded(image):
    return load(io.BytesIO(b64decode(image.get_attribute("src").partition(",")[2])))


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
    slider, article = browser.switch_to.active_element, find(browser, "article:has(input)")[0]
    assert slider == find(article, "input")[0] and slider.value_of_css_property("outline-style") == "solid"
    name = Path(find(article, "h3")[0].text).name
    left, top = map(int, re.search(r"x (\d+), y (\d+)", article.text).groups())
    for key, folder in (Keys.END, "shots"), (Keys.HOME, "shots.denoised"):
        ActionChains(browser).send_keys(key).perform()
        crop = np.atleast_3d(load(page.parent / folder / name))[top : top + 256, left : left + 256]
        shown = painted(find(article, ".comparison .frame")[0])
        assert (shown[24:248, 8:248] == crop[24:248, 8:248]).all()  # below the label
    ActionChains(browser).send_keys(Keys.RIGHT, Keys.RIGHT).perform()
    assert slider.get_property("value") == "2"


def test_dragging_on_the_picture_moves_the_divider(browser, page):
    chromium.show(browser, page)
    frame, divider = find(browser, ".comparison .frame")[0], find(browser, ".divider")[0]
    ActionChains(browser, 0).click_and_hold(frame).move_by_offset(64, 0).release().move_by_offset(
        -99, 0
    ).perform()
    assert divider.rect["x"] - frame.rect["x"] == pytest.approx(192, abs=3)
    assert browser.switch_to.active_element == find(browser, "input")[0]
    ActionChains(browser).send_keys(Keys.HOME).perform()
    assert divider.rect["x"] == frame.rect["x"]


def visible_labels(browser, figure):
    script = """return [...arguments[0].querySelectorAll(".divider span")].filter(label => {
        const box = label.getBoundingClientRect();
        return document.elementFromPoint(box.x + box.width / 2, box.y + box.height / 2) === label;
    }).map(label => label.textContent)"""
    return browser.execute_script(script, figure)


def test_each_label_lies_on_its_own_half_and_goes_with_it(browser, page):
    chromium.show(browser, page)
    figure = find(browser, ".comparison")[0]
    assert visible_labels(browser, figure) == ["Before", "After"]
    before, after = (label.rect["x"] for label in find(figure, ".divider span"))
    assert before < find(figure, ".divider")[0].rect["x"] < after
    for key, label, image in (Keys.HOME, "After", ".after"), (Keys.END, "Before", ".before"):
        find(figure, "input")[0].send_keys(key)
        assert visible_labels(browser, figure) == [label]
        wanted = np.atleast_3d(decoded(find(figure, image)[0]))
        assert (painted(find(figure, ".frame")[0])[24:248, 8:248] == wanted[24:248, 8:248]).all()


def swipe(browser, element, across, down):
    """With a finger, from a quarter of the element's width. Returns how far the page has scrolled."""
    script = "arguments[0].scrollIntoView({block: 'center'}); return arguments[0].getBoundingClientRect()"
    box = browser.execute_script(script, element)
    x, y, start = box["x"] + box["width"] / 4, box["y"] + box["height"] / 2, scrolled(browser)
    for step in range(11):
        touch = {"x": x + across * step / 10, "y": y + down * step / 10}
        event = {"type": "touchMove" if step else "touchStart", "touchPoints": [touch]}
        browser.execute_cdp_cmd("Input.dispatchTouchEvent", event)
    browser.execute_cdp_cmd("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    return scrolled(browser) - start


def scrolled(browser):
    """Once the page has been painted."""
    script = "requestAnimationFrame(() => requestAnimationFrame(() => arguments[0](scrollY)))"
    return browser.execute_async_script(script)


@pytest.mark.parametrize("part", [".frame", "input"])
def test_on_a_phone_a_scroll_leaves_the_divider_alone_and_a_drag_moves_it(browser, page, part):
    for (across, down), value in ((5, -120), 50), ((128, 4), 75):
        chromium.show(browser, page, 360, 640)
        figure = find(browser, ".comparison")[0]
        assert (swipe(browser, find(figure, part)[0], across, down) > 0) == (down < 0)
        assert int(find(figure, "input")[0].get_property("value")) == pytest.approx(value, abs=3)
        divider, frame = (find(figure, it)[0].rect["x"] for it in (".divider", ".frame"))
        assert divider - frame == pytest.approx(2.56 * value, abs=8)


@pytest.mark.parametrize("width", [320, 1000])
def test_every_link_can_be_tapped_and_lands_on_its_section(browser, tmp_path, width):
    picture, entries = noisy(shape=(300, 300)), Entries()
    changed, same = (take_snapshot(plain_plane(picture), result, 1) for result in (picture // 2, picture))
    for number in range(6):
        entries.add(Entry(("warned", "changed"), f"w{number}", warnings=("look",), snapshots=(changed,)))
        entries.add(Entry(("changed",), f"c{number}", snapshots=(changed, changed)))
        entries.add(Entry(("unchanged",), f"u{number}", snapshots=(same,)))
    entries.add(Entry(("failed",), "f")), entries.add(Entry(("skipped",), "s"))
    (page := tmp_path / "links.html").write_bytes(render(entries.in_order(), []))
    for index in range(6):
        chromium.show(browser, page, width, 700)
        link = find(browser, "a")[index]
        assert min(link.size.values()) >= 44
        browser.execute_script("arguments[0].click()", link), scrolled(browser)
        script = "return document.querySelector(':target h2').getBoundingClientRect().top"
        is_last = link.text == "1 skipped"  # The page ends below it.
        assert -1 < browser.execute_script(script) < (600 if is_last else 30)


def test_a_tiny_picture_is_enlarged_without_smoothing(browser, tmp_path):
    result = noisy(shape=(30, 40))
    snapshot = take_snapshot(plain_plane(noisy(1, 9, (30, 40))), result, 1)
    (page := tmp_path / "tiny.html").write_bytes(
        render([Entry(("changed",), "a", snapshots=(snapshot,))], [])
    )
    chromium.show(browser, page)
    assert [image.size for image in find(browser, "img")] == [{"width": 240, "height": 180}] * 4
    cells = painted(find(browser, "img")[0])[:180, :240].reshape(30, 6, 40, 6, 3)
    assert (cells[:, 1:5, :, 1:5] == result[:, None, :, None]).all()  # The picture may lie between pixels.
    assert "At 600%" in find(browser, "article")[0].text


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
    for selector in ("h3", ".quiet", ".error", "figcaption", "nav .changed"):
        dark, light = sorted([ground, luminance(find(browser, selector)[0].value_of_css_property("color"))])
        assert (light + 0.05) / (dark + 0.05) >= 4.5, selector  # WCAG's level AA


def test_five_thousand_files_are_all_named_and_it_says_what_is_left_out(browser, tmp_path):
    snapshot, entries = take_snapshot(plain_plane(noisy()), noisy(sigma=0), 1), Entries()
    for number in range(5000):
        entries.add(Entry(("changed",), f"{number}.png", snapshots=(replace(snapshot, change=number),)))
    (page := tmp_path / "many.html").write_bytes(render(entries.in_order(), []))
    chromium.show(browser, page)
    count = "return document.querySelectorAll(arguments[0]).length"
    counts = [browser.execute_script(count, selector) for selector in ("h3", "input", "img")]
    assert counts == [5000, MOST_CLOSE_UPS, MOST_THUMBNAILS + 3 * MOST_CLOSE_UPS]
    assert "crops of 4,500 files and the thumbnails of 4,000 files" in find(browser, "#left-out")[0].text
    last = find(browser, "article:last-child h3")[0]
    ActionChains(browser).scroll_to_element(last).perform()
    assert last.get_property("textContent") == "0.png" and painted(last).std() > 0
