"""Telling a FITS file's pictures from the images that describe them: flags, masks, errors and weights."""

import re

from denoise_cli.files.codecs.fits.units import Unit

_SCIENCE = ("DATA", "IMAGE", "SCI", "SCIENCE")
# These name a role at either end of a name, with or without a number: `VAR_POISSON`, `CCD1.WEIGHT`, `DQ2`.
_ROLES = (
    r"(?:GROUP|PIXEL)?DQ|QUAL(?:ITY)?|(?:AND|OR|BIT|PIX|BAD|STAR)?MA?SKS?|FLAGS?|FLG|BPM|BADPIX(?:ELS?)?|WHT|WGT|"
    r"WEIGHTS?|ERR(?:ORS?)?|(?:I|INV)?VAR(?:IANCE)?|STDDEV|RMS|UNC(?:ERT(?:AINTY)?)?|SEGMENTATION|WCSDVARR|D2IMARR"
)
# These do so only at its very end, as `EXP2`, `SEG10` and `SIGMA_ORI` are pictures.
_LAST_ROLES = (
    r"STAT|SIGMA|NOISE|CON|CTX|CONTEXT|SEG|EXP(?:OSURE|TIME)?|COV(?:ERAGE)?|SAMP|TIME|AREA|WAVE(?:LENGTH)?|PSF|"
    r"APERTURE"
)
_ANCILLARY = re.compile(
    rf"(?:{_ROLES})(?:[^A-Z].*)?|(?:.*[^A-Z])?(?:(?:{_ROLES})(?:_?MAP)?[^A-Z]*|(?:{_LAST_ROLES})(?:_?MAP)?)"
)


def pictures_among(units: list[Unit]) -> list[Unit]:
    """What a header declares counts first, then the name, and last the type of the samples."""
    linked = {unit.text(key) for unit in units for key in ("ERRDATA", "QUALDATA")} - {""}
    pictures: list[Unit] = []
    float_sizes = set()
    for unit in (unit for unit in units if unit.is_image):
        name, roles = unit.text("EXTNAME"), (unit.text("HDUCLAS2"), unit.text("EXTTYPE"))
        if name in linked or any(map(_ANCILLARY.fullmatch, roles)):
            continue
        if not any(role in _SCIENCE for role in roles):
            # A pipeline that keeps its picture in floats uses bare integers for flags and labels.
            is_bare = unit.dtype.kind != "f" and not (unit.is_scaled or unit.text("BUNIT"))
            is_named_science = re.split("[^A-Z]+", name.rstrip("0123456789"))[-1] in _SCIENCE
            if _ANCILLARY.fullmatch(name) or (
                is_bare and not is_named_science and unit.shape[-2:] in float_sizes
            ):
                continue
        pictures.append(unit)
        if unit.dtype.kind == "f":
            float_sizes.add(unit.shape[-2:])
    return pictures
