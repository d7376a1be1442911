"""Distinguishing a FITS file's science images from ancillary ones: flags, masks, errors, weights, models."""

import re

from denoise_cli.files.codecs.fits.units import Unit

_SCIENCE = re.compile(r"(?<![A-Z])(?:DATA|FLUX|IMAGE|SCI(?:ENCE|IMG)?)(?![A-Z])")
# These words mark an ancillary image at either end of its name, with or without a number: `VAR_POISSON`,
# `CCD1.WEIGHT`, `DQ2`.
_ROLES = (
    r"(?:GROUP|PIXEL)?DQ|QUAL(?:ITY)?|(?:AND|OR|BIT|PIX|BAD|STAR)?MA?SKS?|FLAGS?|FLG|BPM|BADPIX(?:ELS?)?|WHT|WGT|"
    r"WEIGHTS?|ERR(?:ORS?)?|(?:I|INV)?VAR(?:IANCE)?|STDD?EV|RMS|UNC(?:ERT(?:AINTY)?)?|SEGMENTATION|WCSDVARR|D2IMARR"
)
# These words count only at the very end of a name, because `EXP2`, `SEG10` and `SIGMA_ORI` are pictures.
_SUFFIX_ROLES = (
    r"STAT|SIGMA|NOISE|CON|CTX|CONTEXT|SEG|EXP(?:OSURE|TIME)?|COV(?:ERAGE)?|SAMP|TIME|AREA|WAVE(?:LENGTH)?|PSF|"
    r"APERTURE"
)
_ANCILLARY = re.compile(
    rf"(?:{_ROLES})(?:[^A-Z].*)?|(?:.*[^A-Z])?(?:(?:{_ROLES})(?:_?MAP)?[^A-Z]*|(?:{_SUFFIX_ROLES})(?:_?MAP)?)"
)
_LINKS = "ERRDATA", "QUALDATA"


def pictures_among(units: list[Unit]) -> list[Unit]:
    """Return the images to denoise, in file order.

    An image is left out if its header or name gives it another role, or if it accompanies a science image.
    """
    linked = {unit.text(key) for unit in units for key in _LINKS} - {""}
    by_size: dict[tuple[int, ...], list[Unit]] = {}
    for unit in units:
        if unit.is_image and unit.name not in linked and not _has_another_role(unit):
            by_size.setdefault(unit.shape[-2:], []).append(unit)
    pictures = (unit for alike in by_size.values() for unit in _without_companions(alike))
    return sorted(pictures, key=lambda unit: unit.number)


def _declared_roles(unit: Unit) -> tuple[str, str]:
    return unit.text("HDUCLAS2"), unit.text("EXTTYPE")


def _is_declared_science(unit: Unit) -> bool:
    """Return whether the header declares a science image, or links to an error or quality image."""
    return any(map(_SCIENCE.fullmatch, _declared_roles(unit))) or any(map(unit.text, _LINKS))


def _has_another_role(unit: Unit) -> bool:
    names = _declared_roles(unit) if _is_declared_science(unit) else (*_declared_roles(unit), unit.name)
    return any(map(_ANCILLARY.fullmatch, names))


def _without_companions(alike: list[Unit]) -> list[Unit]:
    """Return the science images among images of the same size.

    If none is marked as the science image, they are treated as the detectors of a mosaic.
    """
    names = {unit.name for unit in alike}
    # An image whose name extends another's is ancillary: `CCD1_SKY` describes `CCD1`.
    alike = [unit for unit in alike if _is_declared_science(unit) or names.isdisjoint(_stems(unit.name))]
    # The science image has the name with the fewest words: `SCI` rather than `SKY_IMAGE`.
    words = {it.name: len(re.findall("[A-Z]{2,}", it.name)) for it in alike if _SCIENCE.search(it.name)}
    plainest = [name for name, count in words.items() if count == min(words.values())]
    detectors, first = [it for it in alike if not it.name or it.name[-1].isdigit()], alike[0]
    if science := [unit for unit in alike if _is_declared_science(unit) or unit.name in plainest]:
        return [unit for unit in detectors if unit.number < science[0].number] + science
    if first.is_primary and not first.name:  # By convention, an unnamed primary is the science image.
        alike = detectors
    # A pipeline that stores its science image as floats uses unscaled, unitless integers for flags and
    # labels.
    has_floats = first.dtype.kind == "f"
    return [it for it in alike if not has_floats or it.dtype.kind == "f" or it.is_scaled or it.text("BUNIT")]


def _stems(name: str) -> list[str]:
    """Return each prefix of the name that ends just before a further word, such as `CCD1` for `CCD1_SKY`."""
    return [name[: match.start()] for match in re.finditer(r"(?<=.)[^A-Z0-9]+(?=[A-Z]{2})", name)]
