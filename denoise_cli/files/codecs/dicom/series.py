"""Finding which frames or files are adjacent slices with the same contrast and the same time point."""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pydicom

from denoise_cli.files.axes import Geometry
from denoise_cli.files.codecs.dicom.elements import FrameElements

# Two frames can be neighbours only if all of these elements match.
_GROUPING_KEYWORDS = (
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
# Nuclear medicine images store these as lists with one value per frame.
_PER_FRAME_VECTORS = (
    "EnergyWindowVector",
    "DetectorVector",
    "PhaseVector",
    "RotationVector",
    "RRIntervalVector",
)
_DIGITS = 2  # Positions in millimetres and direction cosines are rounded to this many decimals.


class Place(NamedTuple):
    kind: Hashable
    depth: float
    """The position along the slice's normal, or else the slice number; 0 if the file gives neither."""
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
        kind = (
            frame.image_type,
            direction,
            *map(frame.words, _GROUPING_KEYWORDS),
            *map(listed, _PER_FRAME_VECTORS),
        )
        return cls(kind, depth, next(iter(times), 0), frame.number("InstanceNumber", 0), frame.rescale)


def place_of_file(path: Path) -> Place | None:
    """Return the file's `Place`, or None if its header is unreadable; processing it will report that."""
    with suppress(Exception):
        return Place.of(FrameElements(pydicom.dcmread(path, stop_before_pixels=True, force=True)))
    return None


def chains_of(places: Sequence[Place]) -> list[list[list[int]]]:
    """Return, for each kind of frame, its chains of neighbours as indexes. Ties keep their input order."""
    kinds = defaultdict[Hashable, list[int]](list)
    for index in sorted(range(len(places)), key=lambda at: (places[at].time_point, places[at].instance)):
        kinds[places[index].kind].append(index)
    return [list(_volumes(places, indexes)) for indexes in kinds.values()]


def geometry_of(frames: Sequence[FrameElements]) -> Geometry:
    """Return the frames' axis and spacing.

    The axis is Z if the frames are evenly spaced in one stack, or else T if the file gives a frame time.
    """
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
    """Yield the indexes of each volume, sorted by depth.

    A repeated slice position belongs to the next volume, whether or not the file numbers its time points. If
    all the frames are at one position, they form a single chain in time.
    """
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
