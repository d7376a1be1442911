"""Clean scenes that look like noise: fur, wood, fabric, rough surfaces and regular patterns."""

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw

from training.scenes import Photos, clouds, colour, log_uniform, resized, softened, wall


def _rotated_coordinates(rng: Generator, side: int, warp: float) -> tuple[np.ndarray, np.ndarray]:
    """Return two perpendicular (side, side, 1) coordinates, often upright, warped by about `warp` pixels."""
    angle = rng.uniform(0, np.pi) if rng.random() < 0.5 else rng.integers(2) * np.pi / 2
    down, across = np.indices((side, side, 1))[:2] + rng.integers(100, size=(2, 1, 1, 1))
    turned = down * np.cos(angle) + across * np.sin(angle), across * np.cos(angle) - down * np.sin(angle)
    first, second = (each.round(6) + warp * clouds(rng, side, int(rng.integers(2, 7))) for each in turned)
    return first, second


def _random_profile(rng: Generator, coordinate: np.ndarray, period: float) -> np.ndarray:
    """Return a random profile along one coordinate, with a new value every `period` pixels."""
    return np.interp(coordinate / period % 1023, np.arange(1024), rng.normal(size=1024))


def _lit_surface(rng: Generator, relief: np.ndarray, contrast: float) -> np.ndarray:
    """Render a relief, whose standard deviation is about 1, as a coloured surface under uneven light."""
    side = len(relief)
    depth = contrast * np.exp(rng.uniform(0.1, 0.5) * clouds(rng, side, int(rng.integers(3, 10))))
    light = rng.uniform(0, 0.3) * clouds(rng, side, int(rng.integers(2, 10)))
    base = (np.array(colour(rng, rng.uniform(60, 190), 25)) + 5) / 255
    scene = base * np.exp(depth * relief * rng.uniform(0.85, 1.15, 3) + light)
    return scene.clip(0, 1).astype(np.float32)


def fur(rng: Generator, side: int) -> np.ndarray:
    """Draw hairs that follow a curving flow and lie in tufts."""
    large, count, length = 2 * side, round(log_uniform(rng, 800, 4000)), log_uniform(rng, 6, 50)
    places = rng.integers(large, size=(2, count))
    flow, tufts = (
        clouds(rng, side, int(rng.integers(*knots)))[*places // 2, 0] for knots in ((2, 7), (6, 30))
    )
    angles = rng.uniform(0, 3.2) + rng.uniform(0.1, 0.8) * flow + rng.normal(0, rng.uniform(0.05, 0.4), count)
    shades = (128 + 30 * (rng.normal(size=count) + rng.uniform(0.2, 1) * tufts)).clip(0, 255).astype(int)
    reach = length * rng.uniform(0.3, 1, count) * np.stack([np.sin(angles), np.cos(angles)])
    sheet, width = Image.new("L", (large, large), 80), int(rng.integers(1, 4))
    draw = ImageDraw.Draw(sheet)
    ends = np.vstack([(places - reach)[::-1], (places + reach)[::-1]]).T.tolist()
    for line, shade in zip(ends, shades.tolist(), strict=True):
        draw.line(line, shade, width)
    relief = np.atleast_3d(np.asarray(sheet.resize((side, side), Image.Resampling.LANCZOS), np.float32))
    return _lit_surface(rng, (relief - relief.mean()) / relief.std(), log_uniform(rng, 0.06, 0.45))


def wood(rng: Generator, side: int) -> np.ndarray:
    """Draw irregular growth rings, with fibres along them."""
    across, along = _rotated_coordinates(rng, side, log_uniform(rng, 0.7, 10))
    rings = (across / log_uniform(rng, 4, 30) + 0.3 * _random_profile(rng, across, 20)) % 1
    fibres = sum(
        _random_profile(rng, across, rng.uniform(1, 4))
        * _random_profile(rng, along + 9 * across, log_uniform(rng, 60, 400))
        for _ in range(2)
    )
    relief = rng.uniform(0, 4) * (rings**2 - 1 / 3) + _random_profile(rng, across, rng.uniform(1, 8)) + fibres
    return _lit_surface(
        rng, softened(relief / relief.std(), rng.uniform(0.3, 0.8)), log_uniform(rng, 0.03, 0.25)
    )


def fabric(rng: Generator, side: int) -> np.ndarray:
    """Draw woven threads of uneven shade."""
    period, twill = log_uniform(rng, 1.6, 10), rng.integers(2, 5)
    warp, weft = (each / period for each in _rotated_coordinates(rng, side, log_uniform(rng, 0.2, 4)))
    slubs, slub_length = rng.uniform(0, 0.5), log_uniform(rng, 1, 10)
    threads = [
        np.abs(np.sin(np.pi * each))
        + rng.uniform(0.05, 0.3) * _random_profile(rng, np.floor(each), 1)
        + slubs * _random_profile(rng, 37 * np.floor(each) + other / slub_length, 1)
        for each, other in ((warp, weft), (weft, warp))
    ]
    relief = np.where(
        (np.floor(warp) + np.floor(weft)) % twill == 0, threads[0] + rng.normal(0, 0.3), threads[1]
    )
    relief = softened((relief - relief.mean()) / relief.std(), rng.uniform(0.3, 0.8))
    return _lit_surface(rng, relief, log_uniform(rng, 0.04, 0.4))


def _roughness(rng: Generator, side: int) -> np.ndarray:
    """Draw a receding, side-lit surface with detail at every scale, such as a lawn, sand or plaster."""
    large, angle = 2 * side, rng.uniform(0, np.pi)
    down, across = np.fft.fftfreq(large)[:, None], np.fft.rfftfreq(large)
    along = down * np.cos(angle) + across * np.sin(angle)
    radius = np.hypot(down + rng.normal(0, 0.3) * across, log_uniform(rng, 0.5, 2) * across) + 2 / large
    response = radius ** -rng.uniform(0.5, 1.1) * (1 + 1j * rng.choice([0, 10, 30]) * along)
    field = np.fft.irfft2(np.fft.rfft2(rng.standard_normal((large, large), np.float32)) * response)
    field /= field.std()
    field += rng.uniform(-0.25, 0.25) * field**2  # This skews the field towards shadows or glints.
    inset = rng.uniform(0, 0.3) * large
    corners = 0, 0, inset, large - inset, large - inset, large - inset, large, 0
    sheet = Image.fromarray(field.astype(np.float32))
    sheet = sheet.transform(sheet.size, Image.Transform.QUAD, corners, Image.Resampling.BILINEAR)
    relief = resized(np.atleast_3d(np.asarray(sheet)), side, Image.Resampling.LANCZOS)
    return _lit_surface(rng, (relief - relief.mean()) / relief.std(), log_uniform(rng, 0.03, 0.3))


def _layered(rng: Generator, photos: Photos, side: int) -> np.ndarray:
    """Superimpose the fine detail of two photographs, which looks more random than either does alone."""
    crops = (photos.crop(rng, side, log_uniform(rng, 0.3, 1), 8)[..., 1:2] for _ in range(2))
    details = [each - softened(each, log_uniform(rng, 1.5, 5)) for each in crops]
    # The local contrast is normalised, so that a faint texture counts as much as a strong edge.
    first, second = (each / np.sqrt(softened(each**2, 4) + 1e-3) for each in details)
    return _lit_surface(rng, first + second, log_uniform(rng, 0.03, 0.3))


def surfaces(rng: Generator, photos: Photos, side: int) -> np.ndarray:
    """Draw one rough material, or several side by side. Unlike noise, each texture ends at its outline."""

    def material() -> np.ndarray:
        kind = rng.choice(6, p=[0.3, 0.3, 0.08, 0.08, 0.04, 0.2])
        if kind == 0:
            return _layered(rng, photos, side)
        return (_roughness, fur, fabric, wood, wall)[kind - 1](rng, side)

    scene = material()
    for _ in range(rng.choice([0, 0, 1, 1, 2])):
        cover = softened(
            np.float32(1) * (clouds(rng, side, int(rng.integers(2, 6))) > rng.uniform(0, 0.8)), 0.7
        )
        scene = scene + cover * (material() - scene)
    return scene


def mottle(rng: Generator, side: int) -> np.ndarray:
    """Draw clouds or marble. Coarse grain on a blank wall looks the same, so the two remain ambiguous."""
    channels, width = rng.choice([1, 1, 3]), log_uniform(rng, 1.8, 7)
    field = softened(rng.standard_normal((side, side, channels), np.float32), width)
    shade = log_uniform(rng, 0.03, 0.2) * field / field.std()
    return (np.array(colour(rng, rng.uniform(80, 170), 20), np.float32) / 255 + shade).clip(0, 1)


def ruled(rng: Generator, photos: Photos, side: int) -> np.ndarray:
    """Draw regular lines or a grid over paper or a photograph, like a notebook, interlacing or a blind."""
    ground = wall(rng, side) if rng.random() < 0.5 else photos.crop(rng, side, log_uniform(rng, 0.4, 1.5))
    period = 2 if rng.random() < 0.2 else round(log_uniform(rng, 2, 30))
    width, lines = (
        rng.integers(1, period // 4 + 2),
        _rotated_coordinates(rng, side, 0)[: rng.choice([1, 1, 2])],
    )
    is_line = np.any([np.floor(each) % period < width for each in lines], axis=0)
    return (
        (ground + rng.choice([-1, 1]) * log_uniform(rng, 0.03, 0.4) * is_line).clip(0, 1).astype(np.float32)
    )


def pattern(rng: Generator, side: int) -> np.ndarray:
    """Draw chequers, stripes, a bar code, a matrix code, dots, bricks or a wave."""
    period = log_uniform(rng, 1, 20)
    period = round(period) if rng.random() < 0.6 else period
    first, second = (each / period for each in _rotated_coordinates(rng, side, rng.choice([0, 0, 0, 2])))
    row, column = np.floor(first).astype(int), np.floor(second).astype(int)
    table = rng.random((64, 64))
    brick = first / 2 % 1, (second / 5 + row // 2 / 2) % 1
    shares = (
        (row + column) % 2,
        row % rng.integers(2, 5) == 0,
        table.ravel()[row % table.size] > 0.5,
        table[row // 2 % 64, column // 2 % 64] > 0.5,
        np.cos(np.pi * first) + np.cos(np.pi * second) > 0.5 * clouds(rng, side, 3),
        np.where(np.minimum(brick[0], 2.5 * brick[1]) < 0.2, 1, 0.3 * table[row // 2 % 64, column // 5 % 64]),
        0.5 + 0.5 * np.sin(np.pi * first * rng.uniform(0.5, 1)),
    )
    dark, light = (np.array(colour(rng, level, rng.choice([0, 20]))) for level in rng.uniform(0, 255, 2))
    return ((dark + (light - dark) * shares[rng.integers(len(shares))]) / 255).astype(np.float32)
