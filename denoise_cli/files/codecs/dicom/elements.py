"""Looking up the elements that describe one frame, wherever the file stores them."""

from contextlib import suppress
from typing import Any

import numpy as np
from pydicom import Dataset, Sequence
from pydicom.multival import MultiValue

GROUPS = "SharedFunctionalGroupsSequence", "PerFrameFunctionalGroupsSequence"


class FrameElements:
    """Looks up an element in the frame's functional groups, then the shared ones, then the top level."""

    def __init__(self, dataset: Dataset, index: int = 0) -> None:
        self.index = index
        shared, own = (_items(dataset, keyword) for keyword in GROUPS)
        groups = *own[index : index + 1], *shared[:1]
        macros = [item for group in groups for keyword in group.dir() for item in _items(group, keyword)[:1]]
        gradients = [item for macro in macros for item in _items(macro, "DiffusionGradientDirectionSequence")]
        self._sources = [*macros, *gradients, dataset]

    def values(self, keyword: str) -> list[Any]:
        """Return the element's values, or an empty list if it is missing, empty or malformed."""
        for source in self._sources:
            if (value := _value(source, keyword)) not in (None, ""):
                return list(value) if isinstance(value, MultiValue | list) else [value]
        return []

    def words(self, keyword: str) -> tuple[str, ...]:
        return tuple(str(each).strip().upper() for each in self.values(keyword))

    def numbers(self, keyword: str) -> tuple[float, ...]:
        with suppress(TypeError, ValueError):
            if np.isfinite(numbers := tuple(map(float, self.values(keyword)))).all():
                return numbers
        return ()

    def number(self, keyword: str, default: float) -> float:
        return next(iter(self.numbers(keyword)), default)

    @property
    def image_type(self) -> tuple[str, ...]:
        """The frame or image type without its first two values, which give its origin, not its content."""
        return (self.words("FrameType") or self.words("ImageType"))[2:]

    @property
    def rescale(self) -> tuple[float, float]:
        return self.number("RescaleSlope", 1) or 1, self.number("RescaleIntercept", 0)


def _value(dataset: Dataset, keyword: str) -> Any:
    """Return an element's value, or None if it is missing or malformed.

    pydicom parses an element on first access, and a malformed one can raise many kinds of exception.
    """
    with suppress(Exception):
        return dataset.get(keyword)
    return None


def _items(dataset: Dataset, keyword: str) -> list[Dataset]:
    value = _value(dataset, keyword)
    return value if isinstance(value, Sequence) else []  # type: ignore[return-value]
