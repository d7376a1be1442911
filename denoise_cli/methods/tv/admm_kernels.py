"""The two halves of an ADMM step: the column update and the row update.

A plane is stored as (bundles, length, LANES), where a bundle is a group of LANES lines. The lines are columns
in the column update and rows in the row update. Both sides are padded with zeros to a multiple of LANES.
"""

from denoise_cli.methods.tv.lines import solve_lines
from denoise_cli.runtime.jit import kernel
from denoise_cli.runtime.signatures import Doubles2, Floats2, Floats3
from denoise_cli.runtime.simd import LANES, load, splat, store, total, transposed


@kernel
def read_across(plane: Floats3, bundle: int, lines: Floats2) -> None:
    """Copy one bundle of the transposed plane to `lines`: columns if `plane` holds rows, and vice versa."""
    for block in range(len(plane)):
        at = (block * plane.shape[1] + bundle * LANES) * LANES
        first = load(plane, at), load(plane, at + LANES), load(plane, at + 2 * LANES)
        second = load(plane, at + 3 * LANES), load(plane, at + 4 * LANES), load(plane, at + 5 * LANES)
        values = transposed((*first, *second, load(plane, at + 6 * LANES), load(plane, at + 7 * LANES)))
        for index in range(LANES):
            store(lines, (block * LANES + index) * LANES, values[index])


@kernel
def column_step(
    image: Floats3,
    pull: Floats3,
    by_columns: Floats3,
    jumps: Floats3,
    bundles: tuple[int, int],
    height: int,
    weight: float,
    penalty: float,
    lines: Floats2,
    scratch: Doubles2,
) -> None:
    """Minimise over `by_columns`. `pull` is `penalty * by_rows - dual`, stored in bundles of rows."""
    scale = 1 / (1 + penalty)
    for bundle in range(*bundles):
        read_across(pull, bundle, lines)
        samples = image[bundle]
        for at in range(0, height * LANES, LANES):
            store(lines, at, (load(samples, at) + load(lines, at)) * scale)
        solve_lines(lines[:height], weight * scale, jumps[bundle], by_columns[bundle], scratch)


@kernel
def row_step(
    by_columns: Floats3,
    by_rows: Floats3,
    dual: Floats3,
    jumps: Floats3,
    bundles: tuple[int, int],
    width: int,
    weight: float,
    penalty: float,
    relaxation: float,
    lines: Floats3,
    scratch: Doubles2,
) -> tuple[float, float, float]:
    """Minimise over `by_rows` and update `dual`.

    Returns the squared norms of the change in `by_rows` and of `by_rows - by_columns`, and the jump count.
    """
    columns, target, solved = lines[0], lines[1], lines[2]
    moved, mismatch, count = splat(0), splat(0), splat(0)
    for bundle in range(*bundles):
        read_across(by_columns, bundle, columns)
        rows, multiplier, signs = by_rows[bundle], dual[bundle], jumps[bundle]
        for at in range(0, width * LANES, LANES):
            relaxed = load(rows, at) + relaxation * (load(columns, at) - load(rows, at))
            store(target, at, relaxed + load(multiplier, at) * (1 / penalty))
        solve_lines(target[:width], weight / penalty, signs, solved, scratch)
        for at in range(0, width * LANES, LANES):
            value = load(solved, at)
            change, difference, sign = value - load(rows, at), value - load(columns, at), load(signs, at)
            moved, mismatch = moved + change * change, mismatch + difference * difference
            count += sign * sign
            store(multiplier, at, penalty * (load(target, at) - value))
            store(rows, at, value)
    return total(moved), total(mismatch), total(count)
