"""What a DICOM's stored values mean: their colours, their range, and which of them are padding."""

import numpy as np
from pydicom import Dataset

from denoise_cli.files.codecs.dicom.frames import decoded_photometric, stored_range
from denoise_cli.files.picture import Model, Plane, hidden_where

_MODELS: dict[str, Model] = {"RGB": "rgb", "YBR_FULL": "ycbcr"}
_LOOKS = {
    "ModalityLUTSequence": "the lookup table",
    "RescaleSlope": "the rescale slope and intercept",
    "WindowCenter": "the window",
}


def to_plane(frame: np.ndarray, dataset: Dataset) -> Plane:
    model = "grey" if frame.ndim == 2 else _MODELS.get(decoded_photometric(dataset), "bands")
    padding = _padding(dataset, frame.dtype)
    plane = Plane(frame, model=model, no_data=padding[0] if padding else None)
    if padding:
        plane = hidden_where(plane, (frame >= min(padding)) & (frame <= max(padding)))
    if frame.dtype.kind == "f":
        return plane
    # Old files keep overlays in the bits above `BitsStored`.
    low, high = stored_range(dataset)
    return hidden_where(plane, (frame < low) | (frame > high))


def to_frame(plane: Plane, dataset: Dataset) -> np.ndarray:
    """Within `BitsStored`, which added noise might leave."""
    if plane.pixels.dtype.kind == "f":
        return plane.pixels
    clipped = np.clip(plane.pixels, *stored_range(dataset))
    return clipped if plane.valid is None else np.where(plane.valid, clipped, plane.pixels)


def looks(dataset: Dataset) -> tuple[str, ...]:
    """The names, for a warning, of what a viewer applies to the stored values."""
    is_inverted = dataset.PhotometricInterpretation == "MONOCHROME1"
    names = [name for keyword, name in _LOOKS.items() if keyword in dataset]
    return (*names, *["the inverted grey scale"] * is_inverted)


def _padding(dataset: Dataset, dtype: np.dtype) -> list[float]:
    """The value, and any other end of its range. Files mix up the signed and the unsigned form."""
    kind = {"f4": "Float", "f8": "DoubleFloat"}.get(dtype.str[1:], "")
    ends = (dataset.get(f"{kind}PixelPadding{end}") for end in ("Value", "RangeLimit"))
    return [np.array(end).astype(dtype).item() for end in ends if isinstance(end, int | float)]
