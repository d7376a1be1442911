"""The kinds of data that `auto` knows, in the order in which it tests for them."""

from denoise_cli.arguments import Kind
from denoise_cli.methods.auto import (
    banding,
    bilevel,
    counts,
    curves,
    fill,
    halftone,
    holes,
    hot_pixels,
    impulses,
    jpeg,
    labels,
    mosaic,
    render,
    rician,
    waves,
)
from denoise_cli.methods.pipeline.step import Rule

RULES: dict[Kind, Rule] = {
    "jpeg": jpeg.RULE,
    "counts": counts.RULE,
    "page": bilevel.RULE,
    "dithering": labels.DITHERING,
    "labels": labels.LABELS,
    "fill": fill.RULE,
    "holes": holes.RULE,
    "mosaic": mosaic.RULE,
    "rician": rician.RULE,
    "render": render.RULE,
    "hdr": curves.HDR,
    "linear": curves.LINEAR,
    "impulses": impulses.RULE,
    "hot-pixels": hot_pixels.RULE,
    "waves": waves.RULE,
    "halftone": halftone.RULE,
    "row-banding": banding.ROWS,
    "column-banding": banding.COLUMNS,
}
