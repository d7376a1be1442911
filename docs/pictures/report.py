"""Draws the README's picture of the page that `--html` writes."""

import io
import shutil
import subprocess
import tempfile
from pathlib import Path

from PIL import Image

from tests.browser import chromium

HERE = Path(__file__).parent
WIDTH = 858


def main() -> None:
    with tempfile.TemporaryDirectory() as folder, chromium.start() as browser:
        (shots := Path(folder, "shots")).mkdir()
        for name in ("astronaut.jpg", "coffee.png"):
            shutil.copy(HERE.parents[1] / "sample_images/noisy" / name, shots)
        subprocess.run(["denoise", "shots/", "--html", "report.html"], cwd=folder, check=True)
        chromium.show(browser, Path(folder, "report.html"), WIDTH, 1400)
        bottom = browser.execute_script("return document.querySelector('footer').offsetTop")
        screen = Image.open(io.BytesIO(browser.get_screenshot_as_png())).convert("RGB")
    screen.crop((0, 0, WIDTH, bottom - 8)).save(HERE / "report.jpg", quality=80, optimize=True)


if __name__ == "__main__":
    main()
