"""Telling the specks on a black-and-white page from its dots. Each function takes an (H, W) mask of ink.

The rule is that of the discrete universal denoiser (Weissman and others, 2005): a pixel is flipped if pixels
like it are so rare among those with the same eight neighbours that specks explain most of them.
"""

import numpy as np

from denoise_cli.pixels.blur import blurred, dilated
from denoise_cli.pixels.resample import enlarged
from denoise_cli.pixels.tiles import spans, tiles

# Where no comment derives them, these were set by hand on the pictures of test_kinds.py.
_CELL = 16  # pixels: about a letter
_AREAS = 5  # to a side, for the median rate of specks
_DOT_REACH = 3  # how far a dot of one pixel may lie from its letter
_WIDEST_LEADER = 16  # between its dots
_THIN_TYPE = 0.3  # the share of ink in hairlines above which dots may be single pixels
_SCREENED = 0.93  # the share of the 4x4 squares of a halftone that hold an edge
_ALL_PAPER, _ALL_INK = 0, 255  # as eight neighbours' bits
_RING = (0, 0), (0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1), (2, 2)  # their places in a 3x3 window


def screened_cells(ink: np.ndarray) -> np.ndarray:
    """Which cells belong to a dithered or halftone picture: unlike type, it leaves no gaps between lines."""
    edges = np.zeros(ink.shape, bool)
    edges[:, 1:] = ink[:, 1:] != ink[:, :-1]
    edges[1:] |= ink[1:] != ink[:-1]
    busy = _cell_sums(edges, 4) > 0
    return blurred(_cell_sums(busy, _CELL // 4).astype(np.float32) / (_CELL // 4) ** 2, 1.0) > _SCREENED


def stroke_share(ink: np.ndarray) -> float:
    """Of the ink, what lies at an edge and is no lone pixel."""
    contexts = _contexts(ink)[ink]
    return float(np.mean((contexts != _ALL_PAPER) & (contexts != _ALL_INK))) if contexts.size else 0.0


def find_specks(ink: np.ndarray, screened: np.ndarray) -> np.ndarray:
    """The pixels to flip; none unless lone pixels lie all over the blank paper."""
    contexts = _contexts(ink)
    lone = ink & (contexts == _ALL_PAPER)
    letters = ink & dilated(ink & (np.bitwise_count(contexts) > 1), 1)
    near_type, leaders = dilated(letters, _DOT_REACH), _leaders(lone)
    pictures = enlarged(dilated(screened, 1), _CELL, ink.shape)
    rate = _usual_rate(lone & ~leaders, ~dilated(near_type, _DOT_REACH) & ~pictures)
    if not rate:
        return np.zeros(ink.shape, bool)
    # The sparse dots of a dithered highlight are far commoner than that.
    expected = rate * _CELL**2
    crowded = (
        blurred(_cell_sums(lone, _CELL).astype(np.float32), 1.0) > 2 * expected + 2 * expected**0.5 + 0.5
    )
    free = ~(leaders | pictures | enlarged(dilated(crowded, 1), _CELL, ink.shape))
    free &= ~(near_type & enlarged(_thin_type(letters), _CELL, ink.shape))

    counts = np.zeros(512, np.int64)
    for top, bottom in spans(len(ink), 256):
        chosen = free[top:bottom]
        counts += np.bincount(
            2 * contexts[top:bottom][chosen].astype(int) + ink[top:bottom][chosen], minlength=512
        )
    by_context = counts.reshape(256, 2)
    shares = by_context / np.maximum(by_context.sum(axis=1, keepdims=True), 1)
    # Dust only adds ink, so holes go only at the rate that solid ink shows.
    flips = shares < 2 * np.array([min(shares[_ALL_INK, 0], rate), rate]) + 1e-9 * (shares > 0)
    return free & flips[contexts, ink.view(np.uint8)]


def _contexts(ink: np.ndarray) -> np.ndarray:
    """Each pixel's eight neighbours as the bits of a byte."""
    framed, contexts = np.pad(ink, 1, mode="edge").view(np.uint8), np.zeros(ink.shape, np.uint8)
    for bit, (down, across) in enumerate(_RING):
        contexts |= framed[down : down + len(ink), across : across + ink.shape[1]] * np.uint8(1 << bit)
    return contexts


def _cell_sums(mask: np.ndarray, side: int) -> np.ndarray:
    whole = np.pad(mask, [(0, -length % side) for length in mask.shape], mode="symmetric")
    rows = whole.reshape(-1, side, whole.shape[1]).sum(axis=1, dtype=np.uint8)
    return rows.reshape(len(rows), -1, side).sum(axis=2, dtype=np.uint16)


def _leaders(lone: np.ndarray) -> np.ndarray:
    """Lone pixels in an evenly spaced row or column of three or more."""
    found = np.zeros(lone.shape, bool)
    for dots, marks in (lone, found), (lone.T, found.T):
        rows, columns = np.nonzero(dots)
        for gap in range(2, _WIDEST_LEADER + 1):
            inside = (columns >= gap) & (columns < dots.shape[1] - gap)
            row, column = rows[inside], columns[inside]
            middle = dots[row, column - gap] & dots[row, column + gap]
            marks[row[middle, None], column[middle, None] + [-gap, 0, gap]] = True
    return found


def _usual_rate(lone: np.ndarray, blank: np.ndarray) -> float:
    """Of lone pixels on blank paper; 0 unless nearly all areas have some."""
    areas = [area.slices for area in tiles(len(lone), lone.shape[1], -(-max(lone.shape) // _AREAS))]
    rates = [lone[area][blank[area]].mean() for area in areas if blank[area].mean() > 0.05]
    return min(float(np.median(rates)), 3 * float(np.quantile(rates, 0.25))) if len(rates) >= 4 else 0.0


def _thin_type(letters: np.ndarray) -> np.ndarray:
    """By cell: whether much of the ink nearby is in lines one pixel wide."""
    squares = np.pad(letters[:-1, :-1] & letters[1:, :-1] & letters[:-1, 1:] & letters[1:, 1:], 1)
    hairlines = letters & ~(squares[:-1, :-1] | squares[1:, :-1] | squares[:-1, 1:] | squares[1:, 1:])
    thin, whole = (blurred(_cell_sums(each, _CELL).astype(np.float32), 1.0) for each in (hairlines, letters))
    return thin > _THIN_TYPE * whole
