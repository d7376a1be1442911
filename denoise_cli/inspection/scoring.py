"""Scoring one file against another."""

from contextlib import ExitStack
from pathlib import Path

from denoise_cli.arguments import Report
from denoise_cli.files.errors import FileError, naming
from denoise_cli.files.picture import Picture
from denoise_cli.inspection.metrics import Scores, score
from denoise_cli.inspection.viewing import data_range_of, holds_data, on_scale_of, open_upright
from denoise_cli.runtime.pool import Progress


def score_files(
    reference_name: Path | None,
    reference: Path | bytes,
    image: Path | bytes,
    data_range: float | None,
    max_pixels: int,
    progress: Progress,
) -> Report:
    """Return a report with the PSNR, SSIM and MAE over all the planes of two files."""
    total, lost_count, warnings = Scores(), 0, list[str]()
    with ExitStack() as stack:
        with naming(reference_name):
            truth = stack.enter_context(open_upright(reference, max_pixels))
            data_range = data_range or _range_of_stack(truth)
        picture = stack.enter_context(open_upright(image, max_pixels))
        if truth.plane_count != picture.plane_count:
            raise FileError(
                f"it has {picture.plane_count} plane(s), but the reference has {truth.plane_count}"
            )
        expected_planes = truth.planes()
        for number, plane in enumerate(picture.planes(), 1):
            with naming(reference_name):
                expected = next(expected_planes)
            data_range = data_range or data_range_of(expected)
            pixels = on_scale_of(expected, plane, warnings)
            lost = holds_data(expected) & ~holds_data(plane)
            lost_count += int(lost.sum())
            total += score(expected.pixels, pixels, data_range, expected.valid, lost=lost)
            progress(number / truth.plane_count)
    if total.samples == lost_count:
        raise FileError("no pixel holds data in both it and the reference")
    if lost_count:
        share = f"{lost_count} of the reference's {total.samples} samples"
        warnings.append(
            f"{share} are transparent or hold no data here; each counts as wrong by the whole range"
        )
    scores = {"psnr": total.psnr, "ssim": total.ssim, "mae": total.mae, "identical": total.mae == 0}
    return {**scores, "lost": lost_count, "data_range": data_range, "warnings": list(dict.fromkeys(warnings))}


def _range_of_stack(picture: Picture) -> float | None:
    """Return the widest data range among the planes of a float stack, since each plane has its own.

    For any other picture return None, which means that the first plane's range applies.
    """
    if picture.plane_count == 1 or next(picture.planes()).pixels.dtype.kind != "f":
        return None
    return max(map(data_range_of, picture.planes()))
