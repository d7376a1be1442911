"""Draws the README's picture: close crops before and after `auto`."""

from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from skimage import data

from denoise_cli import auto
from denoise_cli.noise.synthesis import add_camera_noise, add_gaussian_noise

SIDE, ZOOM, GAP, CAPTION = 100, 3, 6, 28


def page() -> np.ndarray:
    sheet = Image.new("L", (320, 320), 220)
    lines = [
        "Minutes of the meeting held on 4 March, at which",
        "it was agreed to pay 1,284.50 for the new roof.",
    ]
    ImageDraw.Draw(sheet).multiline_text((8, 8), "\n".join(lines * 9), 40, ImageFont.load_default(14))
    return np.asarray(sheet)


def main() -> None:
    rng = np.random.default_rng(0)
    # Each with the corner of its crop, and a factor on its brightness.
    examples = {
        "Photo, simulated camera noise": (add_camera_noise(data.astronaut(), rng, 300), 80, 175, 1),
        "Scan, simulated page and noise": (add_gaussian_noise(page(), rng, [14]), 60, 60, 1),
        "Hubble Deep Field, real noise": (data.hubble_deep_field(), 330, 330, 3),
    }
    step = SIDE * ZOOM + GAP
    sheet = Image.new("RGB", (len(examples) * step - GAP, CAPTION + 2 * step - GAP), "white")
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(17)
    for column, (title, (noisy, top, left, gain)) in enumerate(examples.items()):
        pen.text((column * step + 2, 4), title, "black", font)
        for row, (label, image) in enumerate({"before": noisy, "after": auto(noisy)}.items()):
            crop = (image[top : top + SIDE, left : left + SIDE] * float(gain)).clip(0, 255).astype(np.uint8)
            x, y = column * step, CAPTION + row * step
            sheet.paste(Image.fromarray(crop).resize((SIDE * ZOOM,) * 2, Image.Resampling.NEAREST), (x, y))
            pen.text((x + 6, y + 4), label, "white", font, stroke_width=2, stroke_fill="black")
    sheet.save(Path(__file__).with_name("before-after.jpg"), quality=92, subsampling=0)


if __name__ == "__main__":
    main()
