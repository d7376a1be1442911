"""Noise-free scenes: crops of photographs, and synthetic drawings."""

import string
from collections.abc import Callable
from functools import cache
from pathlib import Path

import matplotlib
import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont

from denoise_cli.pixels.blur import blurred

Scene = Callable[[Generator, int], np.ndarray]
"""A function that returns a (side, side, 3) float32 image with values from 0 to 1."""

_FONTS = sorted(
    path
    for pattern in ("DejaVuS*.ttf", "STIXGeneral*.ttf", "cmr10.ttf", "cmss10.ttf", "cmtt10.ttf")
    for path in Path(matplotlib.get_data_path(), "fonts/ttf").glob(pattern)
    if "Display" not in path.name
)
_LETTERS = list(string.ascii_lowercase * 3 + string.ascii_uppercase + string.digits + " " * 24 + ".,.,:;-()")


def log_uniform(rng: Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def softened(scene: np.ndarray, width: float) -> np.ndarray:
    return np.moveaxis(blurred(np.moveaxis(scene, 2, 0), width), 0, 2)


def resized(scene: np.ndarray, side: int, method: int = Image.Resampling.BICUBIC) -> np.ndarray:
    planes = (Image.fromarray(np.ascontiguousarray(plane, np.float32)) for plane in np.moveaxis(scene, 2, 0))
    return np.dstack([np.asarray(plane.resize((side, side), method)) for plane in planes])


def clouds(rng: Generator, side: int, knots: int, channels: int = 1) -> np.ndarray:
    """Return a smooth random field with a standard deviation of about 1."""
    return resized(rng.normal(size=(knots, knots, channels)), side)


class Photos:
    """Random crops of the photographs in a folder."""

    def __init__(self, folder: Path) -> None:
        known = Image.registered_extensions()
        paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in known)
        self._photos = [Image.open(path).convert("RGB") for path in paths]
        if not self._photos:
            raise ValueError(f"{folder} holds no photographs")
        self._thumbnails = [photo.reduce(max(min(photo.size) // 128, 1)) for photo in self._photos]

    def crop(self, rng: Generator, side: int, zoom: float, tries: int = 1) -> np.ndarray:
        """Return the most textured of `tries` random crops, enlarged by `zoom`."""
        crops = []
        is_warped = rng.random() < 0.35
        zoom /= 1.5 if is_warped else 1  # This compensates for the magnification of the warp.
        for _ in range(tries):
            photo = self._photos[rng.integers(len(self._photos))]
            span = min(round(side / zoom), *photo.size)
            left, top = (int(rng.integers(length - span + 1)) for length in photo.size)
            crops.append(photo.crop((left, top, left + span, top + span)))
        busiest = max(crops, key=_busyness) if tries > 1 else crops[0]
        if is_warped:
            busiest = _perspective_warp(rng, busiest)
        scene = resized(np.asarray(busiest, np.float32) / 255, side, Image.Resampling.LANCZOS).clip(0, 1)
        if rng.random() < 0.3:
            scene **= log_uniform(rng, 0.6, 1.8)
        return scene[..., rng.permutation(3)] if rng.random() < 0.3 else scene

    def icons(self, rng: Generator, side: int) -> np.ndarray:
        """Return a contact sheet of emblems and thumbnails, which are so small that they are all detail."""
        size = int(rng.choice([16, 24, 32, 48, 64]))
        count = -(-side // size)
        sheet = Image.new("RGB", (count * size, count * size))
        for top, left in np.ndindex(count, count):
            photo = self._thumbnails[rng.integers(len(self._thumbnails))]
            span = rng.uniform(0.5, 1) * min(photo.size)
            x, y = (rng.uniform(0, length - span) for length in photo.size)
            icon = photo.resize((size, size), Image.Resampling.LANCZOS, (x, y, x + span, y + span))
            sheet.paste(_emblem(rng, size) if rng.random() < 0.5 else icon, (left * size, top * size))
        return np.asarray(sheet, np.float32)[:side, :side] / 255


@cache
def photos_in(folder: Path) -> Photos:
    return Photos(folder)


def _emblem(rng: Generator, size: int) -> Image.Image:
    """Draw a few shapes that are filled with vivid gradients."""
    large = 3 * size
    sheet = Image.new("RGB", (large, large), colour(rng, rng.choice([0, 128, 255]), rng.choice([0, 80])))
    for radius in large * np.sort(rng.uniform(0.1, 0.55, rng.integers(1, 5)))[::-1]:
        knots = rng.normal(128, 130, (*2 * [int(rng.integers(1, 5))], 3)).clip(0, 255).astype(np.uint8)
        mask, centre = Image.new("L", sheet.size), large / 2 + rng.normal(0, 0.55 * large - radius, 2) / 2
        ImageDraw.Draw(mask).regular_polygon((*centre, radius), int(rng.choice([3, 4, 30, 30])), fill=255)
        sheet.paste(Image.fromarray(knots).resize(sheet.size, Image.Resampling.BICUBIC), mask=mask)
    return sheet.resize((size, size), Image.Resampling.LANCZOS)


def _perspective_warp(rng: Generator, square: Image.Image) -> Image.Image:
    """Apply a random rotation and perspective, which makes new textures from a small set of photographs."""
    angles = rng.uniform(0, 2 * np.pi) - np.arange(4) * np.pi / 2 + rng.uniform(-0.35, 0.35, 4)
    corners = square.width / 2 * (1 + rng.uniform(0.8, 1, 4) * np.stack([np.cos(angles), np.sin(angles)]))
    return square.transform(square.size, Image.Transform.QUAD, corners.T.ravel(), Image.Resampling.BICUBIC)


def _busyness(crop: Image.Image) -> float:
    """Return the median absolute gradient, so that widespread texture scores higher than one strong edge."""
    return float(np.median(np.abs(np.diff(np.asarray(crop.getchannel(1), np.int16)[::5], axis=1))))


@cache
def _font(index: int, size: int) -> ImageFont.FreeTypeFont:
    return ImageFont.truetype(_FONTS[index], size, layout_engine=ImageFont.Layout.BASIC)


def colour(rng: Generator, level: float | None = None, tint: float = 40) -> tuple[int, ...]:
    level = rng.uniform(0, 255) if level is None else level
    return tuple(int(value) for value in np.clip(level + rng.normal(0, tint, 3), 0, 255))


def _write(draw: ImageDraw.ImageDraw, rng: Generator, rows: range, left: int, ink: tuple[int, ...]) -> None:
    font = _font(int(rng.integers(len(_FONTS))), max(6, round(rows.step / rng.uniform(1.05, 1.6))))
    for top in rows:
        draw.text((left, top), "".join(rng.choice(_LETTERS, 8 + 450 // rows.step)), ink, font)


def text(rng: Generator, side: int) -> np.ndarray:
    tint = rng.choice([0, 0, 6, 30])
    paper, ink = colour(rng, min(rng.uniform(190, 290), 255), tint), colour(rng, rng.uniform(-30, 90), tint)
    if rng.random() < 0.2:
        paper, ink = ink, paper
    sheet = Image.new("RGB", (side, side), paper)
    draw = ImageDraw.Draw(sheet)
    draw.fontmode = "1" if rng.random() < 0.15 else "L"
    top, left = (int(rng.integers(side // 2)) if rng.random() < 0.25 else -5 for _ in range(2))
    _write(draw, rng, range(top, side, round(log_uniform(rng, 8, 48))), left, ink)
    return np.asarray(sheet, np.float32) / 255


def chart(rng: Generator, side: int) -> np.ndarray:
    """Draw boxes, grids, curves, dots and labels, as in plots and screenshots."""
    large = side * int(rng.choice([1, 2]))
    sheet = Image.new("RGB", (large, large), colour(rng, rng.choice([255, 240, 30, 128]), 5))
    draw = ImageDraw.Draw(sheet)
    for _ in range(rng.integers(2, 12)):
        ink, kind = colour(rng), rng.integers(5)
        left, top = (int(at) for at in rng.integers(-large // 4, large, 2))
        right, bottom = (int(at) for at in np.array([left, top]) + rng.integers(4, large, 2))
        if kind == 0:
            draw.rectangle((left, top, right, bottom), ink, colour(rng))
        elif kind == 1:
            step, slant = int(rng.integers(2, 24)), int(rng.choice([0, bottom - top]))
            for at in range(left, right, step):
                draw.line((at, top, at + slant, bottom), ink)
        elif kind == 2:
            walk = top + np.cumsum(rng.normal(0, rng.uniform(1, 12), 60))
            draw.line(list(zip(np.linspace(0, large, 60), walk, strict=True)), ink, int(rng.integers(1, 4)))
        elif kind == 3:
            size = int(rng.integers(2, 7))
            for x, y in rng.normal((left, top), large / 4, (rng.integers(10, 150), 2)):
                draw.ellipse((x, y, x + size, y + size), ink)
        else:
            _write(draw, rng, range(top, min(bottom, top + 50), int(rng.integers(10, 30))), left, ink)
    return np.asarray(sheet.resize((side, side), Image.Resampling.BOX), np.float32) / 255


def dead_leaves(rng: Generator, side: int) -> np.ndarray:
    """Draw discs or blades that occlude each other, which resemble gravel, grass and fur."""
    large, tint, count = 2 * side, rng.choice([2, 8, 30]), 2500
    least, power = log_uniform(rng, 2.5, 10), rng.uniform(1.5, 4)
    base, contrast = np.array(colour(rng, rng.uniform(70, 180), 25)), rng.uniform(10, 65)
    colours = (base + rng.normal(0, contrast, (count, 1)) + rng.normal(0, tint, (count, 3))).clip(0, 255)
    sizes = np.minimum(least * rng.random(count) ** (-1 / power), large / 3)
    angles = rng.normal(rng.uniform(0, 3), log_uniform(rng, 0.1, 3), count)
    sheet = Image.new("RGB", (large, large), tuple(base // 3))
    draw, blades = ImageDraw.Draw(sheet), rng.random() < 0.5
    for (x, y), size, angle, ink in zip(
        rng.uniform(0, large, (count, 2)).tolist(), sizes, angles, colours.astype(int).tolist(), strict=True
    ):
        if blades:
            dx, dy = 3 * size * np.cos(angle), 3 * size * np.sin(angle)
            draw.line((x - dx, y - dy, x + dx, y + dy), tuple(ink), max(1, int(least / 2)))
        else:
            draw.ellipse((x - size, y - size, x + size, y + size), tuple(ink))
    scene = np.asarray(sheet.resize((side, side), Image.Resampling.LANCZOS), np.float32) / 255
    return (scene * (1 + rng.uniform(0, 0.25) * clouds(rng, side, int(rng.integers(3, 30))))).clip(0, 1)


def stars(rng: Generator, side: int) -> np.ndarray:
    count, width = round(log_uniform(rng, 4, 400)), log_uniform(rng, 0.55, 2.5)
    sky = np.zeros((side, side, 3), np.float32)
    peaks = log_uniform(rng, 0.01, 0.2) * rng.random((count, 1)) ** -rng.uniform(0.6, 1.5)
    sky[tuple(rng.integers(side, size=(2, count)))] = peaks * rng.uniform(0.7, 1.3, (count, 3)) * 6 * width**2
    glow = log_uniform(rng, 0.02, 0.3) * np.exp(rng.choice([0, 0.1, 0.5]) * clouds(rng, side, 4))
    return (softened(sky, width) + glow).clip(0, 1)


def cells(rng: Generator, side: int) -> np.ndarray:
    """Draw mottled blobs, fibres and spots on a dark field, as in fluorescence microscopy."""
    sheet = Image.new("RGB", (side, side))
    draw, size = ImageDraw.Draw(sheet), log_uniform(rng, 2, 30)
    for x, y in rng.uniform(-10, side, (round(log_uniform(rng, 30, 400) / size), 2)):
        draw.ellipse((x, y, x + size * rng.uniform(1, 2), y + size * rng.uniform(1, 2)), colour(rng))
    for _ in range(rng.choice([0, 0, 10, 60, 200])):
        heading = rng.uniform(0, 6.3) + np.cumsum(rng.normal(0, 0.2, 20))
        path = rng.uniform(0, side, 2) + 4 * np.cumsum(np.c_[np.cos(heading), np.sin(heading)], axis=0)
        draw.line(path.ravel().tolist(), colour(rng), int(rng.integers(1, 3)))
    scene = np.asarray(sheet, np.float32) / 255
    scene *= np.exp(rng.uniform(0, 0.5) * (clouds(rng, side, int(rng.integers(8, 50))) - 1))
    haze = log_uniform(rng, 0.003, 0.2) * np.exp(0.4 * clouds(rng, side, 5))
    return (softened(scene, log_uniform(rng, 0.6, 2.5)) + haze).clip(0, 1)


def terrain(rng: Generator, side: int) -> np.ndarray:
    """Return a random field whose spectrum, unlike that of noise, keeps rising towards low frequencies."""
    down, across = np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side)
    stretched = np.hypot(down + rng.normal(0, 0.3) * across, log_uniform(rng, 0.25, 4) * across) + 1 / side
    spectrum = np.fft.rfft2(rng.normal(size=(side, side))) * stretched ** -rng.uniform(1, 2)
    field = np.fft.irfft2(spectrum, (side, side))[..., None]
    shade = rng.uniform(0.03, 0.2) * rng.uniform(0.8, 1.2, 3) * (field - field.mean()) / field.std()
    return (np.array(colour(rng, 128)) / 255 + shade).clip(0, 1).astype(np.float32)


def parcels(rng: Generator, side: int) -> np.ndarray:
    """Draw areas of one shade each, like fields seen from the air, sometimes with a few bright points."""
    count, places = round(log_uniform(rng, 3, 60)), np.indices((side, side), np.float32)
    places += rng.choice([0, 3, 10]) * np.moveaxis(clouds(rng, side, 6, 2), 2, 0)
    places[1] *= log_uniform(rng, 0.1, 1)
    seeds = places[:, *rng.integers(side, size=(2, count))]
    nearest = np.argmin(np.sum((places[..., None] - seeds[:, None, None]) ** 2, axis=0), axis=2)
    shades = rng.uniform(0.15, 0.6) * np.exp(log_uniform(rng, 0.1, 0.6) * rng.normal(size=(count, 1)))
    scene = (shades * rng.uniform(0.85, 1.15, (count, 3)))[nearest].astype(np.float32)
    scene *= np.exp(rng.choice([0, 0.05, 0.15]) * clouds(rng, side, int(rng.integers(4, 20))))
    scene[*rng.integers(side, size=(2, rng.choice([0, 0, 20])))] *= 8
    return softened(scene, rng.uniform(0.3, 1.5)).clip(0, 1)


def body(rng: Generator, side: int) -> np.ndarray:
    """Draw a CT slice through fat, organs, vessels, bone and air, as (1000 + Hounsfield units) / 2500."""

    def blobs(knots: int, least: float) -> np.ndarray:
        return clouds(rng, side, knots) + 0.15 * clouds(rng, side, 3 * knots) > least

    tissue = np.where(blobs(int(rng.integers(3, 10)), rng.uniform(-1.5, 0.5)), 50.0, -100.0)
    for _ in range(rng.integers(5)):
        tissue[blobs(int(rng.integers(3, 14)), rng.uniform(0.3, 1.5))] = rng.uniform(-20, 220)
    tissue[blobs(int(rng.integers(15, 45)), rng.uniform(1.6, 3))] += rng.uniform(40, 200)
    tissue += rng.uniform(0, 12) * clouds(rng, side, int(rng.integers(5, 40)))
    if rng.random() < 0.5:
        bone = clouds(rng, side, int(rng.integers(4, 12))) - rng.uniform(0.8, 1.6)
        marrow = rng.uniform(100, 400) + 60 * clouds(rng, side, 50)
        tissue = np.where(bone > 0, np.where(bone > 0.3, marrow, rng.uniform(500, 1400)), tissue)
    if rng.random() < 0.5:
        tissue[blobs(int(rng.integers(2, 9)), rng.uniform(0, 1.5))] = rng.choice([-1000, -1000, -850])
    scene = softened((tissue.astype(np.float32) + 1000) / 2500, rng.uniform(0.6, 1.4))
    return scene.repeat(3, axis=2).clip(0, 1)


def hills(rng: Generator, side: int) -> np.ndarray:
    """Return a height map that is steep and perfectly smooth."""
    down, across = np.indices((side, side, 1))[:2] / side
    waves = sum(np.sin(a * down + b * across + c) for a, b, c in rng.normal(0, rng.uniform(1, 6), (4, 3)))
    field = waves + rng.normal(0, 3) * down + rng.normal(0, 3) * across
    return ((field - field.min()) / np.ptp(field)).repeat(3, axis=2).astype(np.float32)


def wall(rng: Generator, side: int) -> np.ndarray:
    """Return a single colour, with at most a gentle shading."""
    shading = rng.choice([0, 0.01, 0.05, 0.15]) * clouds(rng, side, int(rng.integers(2, 8)))
    return (np.array(colour(rng), np.float32) / 255 + shading).clip(0, 1).astype(np.float32)
