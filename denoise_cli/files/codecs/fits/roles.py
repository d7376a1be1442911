"""Telling a FITS file's pictures from their companions: flags, masks, errors, weights and models."""

import re

from denoise_cli.files.codecs.fits.units import Unit

_SCIENCE = re.compile(r"(?<![A-Z])(?:DATA|FLUX|IMAGE|SCI(?:ENCE|IMG)?)(?![A-Z])")
# These name a role at either end of a name, with or without a number: `VAR_POISSON`, `CCD1.WEIGHT`, `DQ2`.
_ROLES = (
    r"(?:GROUP|PIXEL)?DQ|QUAL(?:ITY)?|(?:AND|OR|BIT|PIX|BAD|STAR)?MA?SKS?|FLAGS?|FLG|BPM|BADPIX(?:ELS?)?|WHT|WGT|"
    r"WEIGHTS?|ERR(?:ORS?)?|(?:I|INV)?VAR(?:IANCE)?|STDD?EV|RMS|UNC(?:ERT(?:AINTY)?)?|SEGMENTATION|WCSDVARR|D2IMARR"
)
# These do so only at its very end, as `EXP2`, `SEG10` and `SIGMA_ORI` are pictures.
_LAST_ROLES = (
    r"STAT|SIGMA|NOISE|CON|CTX|CONTEXT|SEG|EXP(?:OSURE|TIME)?|COV(?:ERAGE)?|SAMP|TIME|AREA|WAVE(?:LENGTH)?|PSF|"
    r"APERTURE"
)
_ANCILLARY = re.compile(
    rf"(?:{_ROLES})(?:[^A-Z].*)?|(?:.*[^A-Z])?(?:(?:{_ROLES})(?:_?MAP)?[^A-Z]*|(?:{_LAST_ROLES})(?:_?MAP)?)"
)
_LINKS = "ERRDATA", "QUALDATA"


def pictures_among(units: list[Unit]) -> list[Unit]:
    """An image is a picture unless its header or its name gives it another role, or it accompanies one."""
    linked = {unit.text(key) for unit in units for key in _LINKS} - {""}
    by_size: dict[tuple[int, ...], list[Unit]] = {}
    for unit in units:
        if unit.is_image and unit.name not in linked and not _has_another_role(unit):
            by_size.setdefault(unit.shape[-2:], []).append(unit)
    pictures = (unit for alike in by_size.values() for unit in _without_companions(alike))
    return sorted(pictures, key=lambda unit: unit.number)


def _declared_roles(unit: Unit) -> tuple[str, str]:
    return unit.text("HDUCLAS2"), unit.text("EXTTYPE")


def _is_declared(unit: Unit) -> bool:
    """As a science image. One that points at its errors is one too."""
    return any(map(_SCIENCE.fullmatch, _declared_roles(unit))) or any(map(unit.text, _LINKS))


def _has_another_role(unit: Unit) -> bool:
    names = _declared_roles(unit) if _is_declared(unit) else (*_declared_roles(unit), unit.name)
    return any(map(_ANCILLARY.fullmatch, names))


def _without_companions(alike: list[Unit]) -> list[Unit]:
    """Of images of one size. If none is marked as the science image, they are the detectors of a mosaic."""
    names = {unit.name for unit in alike}
    # `CCD1_SKY` describes `CCD1`.
    alike = [unit for unit in alike if _is_declared(unit) or names.isdisjoint(_stems(unit.name))]
    # The plainest name is the picture's: `SCI`, and not `SKY_IMAGE`.
    words = {it.name: len(re.findall("[A-Z]{2,}", it.name)) for it in alike if _SCIENCE.search(it.name)}
    plainest = [name for name, count in words.items() if count == min(words.values())]
    detectors, first = [it for it in alike if not it.name or it.name[-1].isdigit()], alike[0]
    if science := [unit for unit in alike if _is_declared(unit) or unit.name in plainest]:
        return [unit for unit in detectors if unit.number < science[0].number] + science
    if first.is_primary and not first.name:  # By custom, that is the science image.
        alike = detectors
    # A pipeline that keeps its picture in floats uses bare integers for flags and labels.
    has_floats = first.dtype.kind == "f"
    return [it for it in alike if not has_floats or it.dtype.kind == "f" or it.is_scaled or it.text("BUNIT")]


def _stems(name: str) -> list[str]:
    """The name without each ending that holds a further word."""
    return [name[: match.start()] for match in re.finditer(r"(?<=.)[^A-Z0-9]+(?=[A-Z]{2})", name)]
