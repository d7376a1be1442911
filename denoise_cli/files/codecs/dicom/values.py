"""Interpreting DICOM stored values: whether they are intensities, their colour model, and their padding."""

import re

import numpy as np
from pydicom import Dataset, uid

from denoise_cli.files.codecs.dicom.bits import Words
from denoise_cli.files.codecs.dicom.elements import FrameElements
from denoise_cli.files.codecs.dicom.frames import decoded_photometric, stored_range
from denoise_cli.files.picture import Model, Plane, hidden_where

_MODELS: dict[str, Model] = {"RGB": "rgb", "YBR_FULL": "ycbcr"}
_DISPLAY_TRANSFORMS = {
    "ModalityLUTSequence": "the lookup table",
    "RescaleSlope": "the rescale slope and intercept",
    "WindowCenter": "the window",
}
_NON_INTENSITY_CLASSES = {
    uid.RTDoseStorage: "a dose grid",
    uid.ParametricMapStorage: "a parametric map",
    uid.OphthalmicThicknessMapStorage: "a thickness map",
    uid.CornealTopographyMapStorage: "a topography map",
}
# These patterns match a value of the image type, the complex component or the ultrasound data type.
_NON_INTENSITY_TYPES = {
    "a phase": re.compile(r"P|PHASE(?:[ _]MAP)?"),
    "velocities": re.compile(r"(?:.*[ _])?VELOCITY(?:[ _].*)?|FLOW_VARIANCE"),
    "a computed map": re.compile(r"E?ADC|.*[ _]MAP"),
}


def to_plane(frame: np.ndarray, dataset: Dataset, elements: FrameElements) -> Plane:
    model = "grey" if frame.ndim == 2 else _MODELS.get(decoded_photometric(dataset), "bands")
    padding, is_odd = _padding(dataset, frame.dtype), np.zeros((), bool)
    values = frame
    if frame.dtype.kind != "f":
        words = Words.of(frame, dataset)
        values = np.where(is_odd := words.has_stray_high_bits(), frame, words.values())
    plane = Plane(
        values,
        model=model,
        no_data=padding[0] if padding else None,
        keep_reason=keep_reason(dataset, elements),
        rescale=elements.rescale,
        native=frame,
        window=_window(elements) if model == "grey" else None,
        is_inverted=model == "grey" and _is_inverted(elements),
    )
    for each in (values, frame) if padding else ():  # Some files give the padding value as a whole word.
        plane = hidden_where(plane, (each >= min(padding)) & (each <= max(padding)))
    return hidden_where(plane, is_odd)


def to_frame(plane: Plane, dataset: Dataset) -> np.ndarray:
    """Return the plane packed into the words that it was read from.

    Values are clipped to the range of `BitsStored`, which added noise could exceed.
    """
    if plane.pixels.dtype.kind == "f":
        return plane.pixels
    assert isinstance(plane.native, np.ndarray)
    return Words.of(plane.native, dataset).with_values(np.clip(plane.pixels, *stored_range(dataset)))


def keep_reason(dataset: Dataset, frame: FrameElements) -> str | None:
    """Return a description of the frame's values if they are not intensities, or else None."""
    if reason := _NON_INTENSITY_CLASSES.get(next(iter(frame.values("SOPClassUID")), "")):
        return reason
    has_palette = "RedPaletteColorLookupTableDescriptor" in dataset and dataset.SamplesPerPixel == 1
    if has_palette and frame.words("PixelPresentation") != ("MONOCHROME",):
        return "the indexes of a supplemental palette"
    types = *frame.image_type, *frame.words("ComplexImageComponent"), *frame.words("DataType")
    if "DIFFUSION" in types and "FA" in types:  # Outside diffusion imaging, FA means fluorescein angiography.
        return "a computed map"
    return next(
        (name for name, kind in _NON_INTENSITY_TYPES.items() if any(map(kind.fullmatch, types))), None
    )


def looks(dataset: Dataset) -> tuple[str, ...]:
    """Return the names, for use in a warning, of the transforms that a viewer applies to stored values."""
    is_inverted = dataset.PhotometricInterpretation == "MONOCHROME1"
    names = [name for keyword, name in _DISPLAY_TRANSFORMS.items() if keyword in dataset]
    return (*names, *["the inverted grey scale"] * is_inverted)


def _window(frame: FrameElements) -> tuple[float, float] | None:
    """Return the black and white points of the first window, following PS3.3 C.11.2.1.2.

    A window that applies after a modality lookup table is ignored.
    """
    centres, widths = frame.numbers("WindowCenter"), frame.numbers("WindowWidth")
    if not (centres and widths) or frame.values("ModalityLUTSequence"):
        return None
    is_exact = frame.words("VOILUTFunction") in (("LINEAR_EXACT",), ("SIGMOID",))
    black, white = centres[0] - widths[0] / 2, centres[0] + widths[0] / 2 - (not is_exact)
    return (black, white) if black < white else None


def _is_inverted(frame: FrameElements) -> bool:
    """Return whether the grey scale is inverted. MONOCHROME1 together with INVERSE is still one inversion."""
    said = frame.words("PhotometricInterpretation") + frame.words("PresentationLUTShape")
    return "MONOCHROME1" in said or "INVERSE" in said


def _padding(dataset: Dataset, dtype: np.dtype) -> list[float]:
    """Return the padding value and its range limit, where the file has them.

    They are cast to `dtype` because files confuse the signed and unsigned forms.
    """
    kind = {"f4": "Float", "f8": "DoubleFloat"}.get(dtype.str[1:], "")
    ends = (dataset.get(f"{kind}PixelPadding{end}") for end in ("Value", "RangeLimit"))
    return [np.array(end).astype(dtype).item() for end in ends if isinstance(end, int | float)]
