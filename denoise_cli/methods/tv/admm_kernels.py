"""Exact one-dimensional total variation, and the column and row halves of an ADMM step."""

import numpy as np

from denoise_cli.runtime.jit import kernel

COLUMNS_AT_ONCE = 16  # one cache line of a row


def line_scratch(length: int) -> np.ndarray:
    return np.empty((2 * length + 2, 4))


@kernel
def solve_line(line: np.ndarray, weight: float, scratch: np.ndarray) -> None:
    """Replace `line` by the minimiser of `0.5 |x - line|^2 + weight * sum |x[i + 1] - x[i]|`.

    Johnson's dynamic programme. The derivative of the best cost so far, as a function of the latest value,
    is piecewise linear; its knots wait in a double-ended queue as (place, change of slope, change of
    intercept). A sample adds two knots and a knot leaves once, so the time is linear at worst.
    """
    length = np.uint64(len(line))
    one = np.uint64(1)
    left, right = length + one, length
    # Before the first sample there is no neighbour to pay for.
    edge = 0.0
    for index in range(length - one):
        sample = np.float64(line[index])
        slope, intercept = 1.0, weight - edge - sample
        while left <= right and slope * scratch[left, 0] + intercept < 0:
            slope += scratch[left, 1]
            intercept += scratch[left, 2]
            left += one
        low = -intercept / slope
        top_slope, top_intercept = 1.0, edge - weight - sample
        while left <= right and top_slope * scratch[right, 0] + top_intercept > 0:
            top_slope -= scratch[right, 1]
            top_intercept -= scratch[right, 2]
            right -= one
        high = -top_intercept / top_slope
        left -= one
        right += one
        scratch[left, 0], scratch[left, 1], scratch[left, 2] = low, slope, intercept
        scratch[right, 0], scratch[right, 1], scratch[right, 2] = high, -top_slope, -top_intercept
        line[index], scratch[index, 3] = low, high
        edge = weight

    slope, intercept = 1.0, -edge - line[length - one]
    while left <= right and slope * scratch[left, 0] + intercept < 0:
        slope += scratch[left, 1]
        intercept += scratch[left, 2]
        left += one
    value = -intercept / slope
    line[length - one] = value
    for back in range(len(line) - 2, -1, -1):
        value = min(max(value, line[back]), scratch[back, 3])
        line[back] = value


@kernel
def column_step(
    image: np.ndarray,
    by_rows: np.ndarray,
    dual: np.ndarray,
    by_columns: np.ndarray,
    left: int,
    right: int,
    weight: float,
    penalty: float,
    lines: np.ndarray,
    scratch: np.ndarray,
) -> None:
    """Minimise over `by_columns`, from column `left` to `right`. `lines` is (COLUMNS_AT_ONCE, H) scratch."""
    share = 1 / (1 + penalty)
    for start in range(left, right, COLUMNS_AT_ONCE):
        count = min(COLUMNS_AT_ONCE, right - start)
        for row in range(len(image)):
            for line in range(count):
                at = row, np.uint64(start + line)
                lines[line, row] = share * (image[at] + penalty * by_rows[at] - dual[at])
        for line in range(count):
            solve_line(lines[line], weight * share, scratch)
        for row in range(len(image)):
            for line in range(count):
                by_columns[row, np.uint64(start + line)] = lines[line, row]


@kernel
def row_step(
    by_columns: np.ndarray,
    by_rows: np.ndarray,
    dual: np.ndarray,
    weight: float,
    penalty: float,
    relaxation: float,
    line: np.ndarray,
    scratch: np.ndarray,
) -> tuple[float, float]:
    """Minimise over `by_rows` and update the multiplier. Returns |its change|^2 and |the mismatch|^2."""
    moved = mismatch = 0.0
    for row in range(len(by_rows)):
        columns, rows, multiplier = by_columns[row], by_rows[row], dual[row]
        for x in range(len(line)):
            line[x] = rows[x] + relaxation * (columns[x] - rows[x]) + multiplier[x] / penalty
        solve_line(line, weight / penalty, scratch)
        for x in range(len(line)):
            multiplier[x] += penalty * (rows[x] + relaxation * (columns[x] - rows[x]) - line[x])
            moved += (line[x] - rows[x]) ** 2
            mismatch += (line[x] - columns[x]) ** 2
            rows[x] = line[x]
    return moved, mismatch
