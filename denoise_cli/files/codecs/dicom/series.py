"""Which frames or files are neighbours in the patient, and show the same contrast at the same time."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pydicom

from denoise_cli.files.axes import Geometry
from denoise_cli.files.codecs.dicom.elements import FrameElements

# Neighbours agree in all of these.
_IDENTITY = (
    *("SeriesInstanceUID", "StackID", "Rows", "Columns", "ComplexImageComponent", "DataType"),
    *("EchoNumbers", "EchoTime", "EffectiveEchoTime", "InversionTime", "InversionTimes", "FlipAngle"),
    *(
        "DiffusionBValue",
        "DiffusionGradientOrientation",
        "SequenceName",
        "ASLContext",
        "OpticalPathIdentifier",
    ),
)
# Nuclear medicine lists these with a value for each frame.
_VECTORS = "EnergyWindowVector", "DetectorVector", "PhaseVector", "RotationVector", "RRIntervalVector"
_DIGITS = 2  # of a position in millimetres, and of a direction's cosines


class Place(NamedTuple):
    kind: Hashable
    depth: float
    """Along the normal of its plane; 0 if the file does not say."""
    time_point: float
    instance: float
    rescale: tuple[float, float]

    @classmethod
    def of(cls, frame: FrameElements) -> "Place":
        def listed(keyword: str) -> tuple[float, ...]:
            return frame.numbers(keyword)[frame.index : frame.index + 1]

        cosines, position = frame.numbers("ImageOrientationPatient"), frame.numbers("ImagePositionPatient")
        if len(cosines) == 6 and len(position) == 3:
            depth = round(float(np.cross(cosines[:3], cosines[3:]) @ position), _DIGITS)
        else:
            depth = next(iter(frame.numbers("InStackPositionNumber") + listed("SliceVector")), 0)
        times = frame.numbers("TemporalPositionIndex") + frame.numbers("TemporalPositionIdentifier")
        times += listed("TimeSlotVector") + listed("TimeSliceVector")
        direction = tuple(round(cosine, _DIGITS) for cosine in cosines)
        kind = frame.image_type, direction, *map(frame.words, _IDENTITY), *map(listed, _VECTORS)
        return cls(kind, depth, next(iter(times), 0), frame.number("InstanceNumber", 0), frame.rescale)


def place_of_file(path: Path) -> Place | None:
    """None if its header cannot be read. The work on that file meets the fault again, and reports it."""
    with suppress(Exception):
        return Place.of(FrameElements(pydicom.dcmread(path, stop_before_pixels=True, force=True)))
    return None


def chains_of(places: Sequence[Place]) -> list[list[list[int]]]:
    """For each kind of frame, its chains of neighbours, as indexes. Ties keep the order that was given."""
    kinds = defaultdict[Hashable, list[int]](list)
    for index in sorted(range(len(places)), key=lambda at: (places[at].time_point, places[at].instance)):
        kinds[places[index].kind].append(index)
    return [list(_volumes(places, indexes)) for indexes in kinds.values()]


def geometry_of(frames: Sequence[FrameElements]) -> Geometry:
    """The frames are slices if they lie evenly spaced in one stack, and a film if the file gives its rate."""
    first, places = frames[0], [Place.of(frame) for frame in frames]
    spacing = dict(
        zip("YX", first.numbers("PixelSpacing") or first.numbers("ImagerPixelSpacing"), strict=False)
    )
    steps, axes = np.diff([place.depth for place in places]), "Q"
    if not steps.size:
        axes = ""
    elif len({place.kind for place in places}) == 1 and steps[0] and np.ptp(steps) < 3 * 10**-_DIGITS:
        axes, spacing["Z"] = "Z", abs(float(steps.mean()))
    elif milliseconds := first.number("FrameTime", 0):
        axes, spacing["T"] = "T", milliseconds / 1000
    return Geometry(axes, spacing, "mm")


def _volumes(places: Sequence[Place], indexes: list[int]) -> Iterator[list[int]]:
    """A slice that recurs belongs to the next volume, named or not. A lone slice has neighbours in time."""
    if len({places[index].depth for index in indexes}) == 1:
        yield indexes
        return
    seen, volumes = Counter[tuple[float, float]](), defaultdict[tuple[float, int], list[int]](list)
    for index in indexes:
        place = places[index]
        seen[place.time_point, place.depth] += 1
        volumes[place.time_point, seen[place.time_point, place.depth]].append(index)
    for volume in volumes.values():
        yield sorted(volume, key=lambda index: places[index].depth)
