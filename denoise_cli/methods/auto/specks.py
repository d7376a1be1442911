"""Tells specks on a black-and-white page from printed dots. The functions work on (H, W) masks of ink.

The rule is that of the discrete universal denoiser (Weissman and others, 2005). A pixel is flipped if its
value is so rare among pixels with the same eight neighbours that specks explain most of its occurrences.
"""

import numpy as np

from denoise_cli.pixels.blur import blurred, dilated
from denoise_cli.pixels.resample import enlarged
from denoise_cli.pixels.tiles import spans, tiles

# Unless a comment derives them, these constants were set by hand on the pictures of test_kinds.py.

# A cell has this many pixels a side, which is about the size of a letter.
_CELL = 16
# The page's longer side is divided into this many areas, to take the median rate of specks.
_AREAS = 5
# A dot of one pixel may lie this many pixels from its letter.
_DOT_REACH = 3
# The dots of a leader (a dotted line) are at most this many pixels apart.
_WIDEST_LEADER = 16
# Where more than this share of the ink is in hairlines, printed dots may be single pixels.
_THIN_TYPE = 0.3
# In a halftone, more than this share of the 4x4 squares contain an edge.
_SCREENED = 0.93
# These are the contexts in which all eight neighbours, one bit each, are paper or are ink.
_ALL_PAPER, _ALL_INK = 0, 255
# These are the positions of the eight neighbours in a 3x3 window.
_RING = (0, 0), (0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1), (2, 2)


def screened_cells(ink: np.ndarray) -> np.ndarray:
    """Return which cells belong to a dithered or halftone picture, which unlike text has no blank gaps."""
    edges = np.zeros(ink.shape, bool)
    edges[:, 1:] = ink[:, 1:] != ink[:, :-1]
    edges[1:] |= ink[1:] != ink[:-1]
    busy = _cell_sums(edges, 4) > 0
    return blurred(_cell_sums(busy, _CELL // 4).astype(np.float32) / (_CELL // 4) ** 2, 1.0) > _SCREENED


def stroke_share(ink: np.ndarray) -> float:
    """Return the share of the ink pixels that lie on an edge, not counting isolated pixels as edges."""
    contexts = _contexts(ink)[ink]
    return float(np.mean((contexts != _ALL_PAPER) & (contexts != _ALL_INK))) if contexts.size else 0.0


def find_specks(ink: np.ndarray, screened: np.ndarray) -> np.ndarray:
    """Return a mask of the pixels to flip. It is empty unless isolated pixels occur all over the paper."""
    contexts = _contexts(ink)
    lone = ink & (contexts == _ALL_PAPER)
    letters = ink & dilated(ink & (np.bitwise_count(contexts) > 1), 1)
    near_type, leaders = dilated(letters, _DOT_REACH), _leaders(lone)
    pictures = enlarged(dilated(screened, 1), _CELL, ink.shape)
    rate = _speck_rate(lone & ~leaders, ~dilated(near_type, _DOT_REACH) & ~pictures)
    if not rate:
        return np.zeros(ink.shape, bool)
    # The isolated dots of a dithered highlight are far denser than specks, so crowded cells are excluded.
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
    # Dust only adds ink, so the rate for white specks is capped at the rate seen inside solid ink.
    flips = shares < 2 * np.array([min(shares[_ALL_INK, 0], rate), rate]) + 1e-9 * (shares > 0)
    return free & flips[contexts, ink.view(np.uint8)]


def _contexts(ink: np.ndarray) -> np.ndarray:
    """Return each pixel's eight neighbours as the bits of a byte."""
    framed, contexts = np.pad(ink, 1, mode="edge").view(np.uint8), np.zeros(ink.shape, np.uint8)
    for bit, (down, across) in enumerate(_RING):
        contexts |= framed[down : down + len(ink), across : across + ink.shape[1]] * np.uint8(1 << bit)
    return contexts


def _cell_sums(mask: np.ndarray, side: int) -> np.ndarray:
    whole = np.pad(mask, [(0, -length % side) for length in mask.shape], mode="symmetric")
    rows = whole.reshape(-1, side, whole.shape[1]).sum(axis=1, dtype=np.uint8)
    return rows.reshape(len(rows), -1, side).sum(axis=2, dtype=np.uint16)


def _leaders(lone: np.ndarray) -> np.ndarray:
    """Return a mask of the isolated pixels that lie in an evenly spaced row or column of three or more."""
    found = np.zeros(lone.shape, bool)
    for dots, marks in (lone, found), (lone.T, found.T):
        rows, columns = np.nonzero(dots)
        for gap in range(2, _WIDEST_LEADER + 1):
            inside = (columns >= gap) & (columns < dots.shape[1] - gap)
            row, column = rows[inside], columns[inside]
            middle = dots[row, column - gap] & dots[row, column + gap]
            marks[row[middle, None], column[middle, None] + [-gap, 0, gap]] = True
    return found


def _speck_rate(lone: np.ndarray, blank: np.ndarray) -> float:
    """Return the typical rate of isolated pixels on blank paper, or 0 unless most areas have some."""
    areas = [area.slices for area in tiles(len(lone), lone.shape[1], -(-max(lone.shape) // _AREAS))]
    rates = [lone[area][blank[area]].mean() for area in areas if blank[area].mean() > 0.05]
    return min(float(np.median(rates)), 3 * float(np.quantile(rates, 0.25))) if len(rates) >= 4 else 0.0


def _thin_type(letters: np.ndarray) -> np.ndarray:
    """Return, for each cell, whether much of the ink nearby is in lines one pixel wide."""
    squares = np.pad(letters[:-1, :-1] & letters[1:, :-1] & letters[:-1, 1:] & letters[1:, 1:], 1)
    hairlines = letters & ~(squares[:-1, :-1] | squares[1:, :-1] | squares[:-1, 1:] | squares[1:, 1:])
    thin, whole = (blurred(_cell_sums(each, _CELL).astype(np.float32), 1.0) for each in (hairlines, letters))
    return thin > _THIN_TYPE * whole
