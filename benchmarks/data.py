"""The test sets, from a folder, or stand-ins for them made from scikit-image's photographs."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

import numpy as np
import tifffile
from PIL import Image
from skimage import data as photographs

from benchmarks.measure import Pair
from denoise_cli.noise.synthesis import add_camera_noise, add_gaussian_noise

KODAK_SIX = range(1, 25, 4)
_PHOTO_SETS = (
    "kodak set12 clean train cc15 polyu sidd fmd fields/oct fields/widefield fields/renoir fields/video"
)


def _load(path: Path) -> np.ndarray:
    image = tifffile.imread(path) if path.suffix == ".tif" else np.asarray(Image.open(path))
    return image.astype(np.float32) if image.dtype == np.float16 else image


class Data:
    """`folder` is laid out as docs/performance.md describes."""

    def __init__(self, folder: Path | None) -> None:
        self.folder = folder

    def kodak(self, number: int) -> np.ndarray:
        if self.folder:
            return _load(self.folder / f"kodak/{number:02d}.png")
        return (photographs.astronaut, photographs.coffee, photographs.chelsea)[number % 3]()

    def set12(self) -> list[np.ndarray]:
        if self.folder:
            return [_load(self.folder / f"set12/{number:02d}.png") for number in range(1, 13)]
        return [photographs.camera()[::2, ::2], photographs.camera(), photographs.coins()]

    def real(self, name: str) -> list[Pair]:
        if not self.folder:
            return self.simulated()
        shots = sorted((self.folder / name).glob("*_real.*"))
        truths = (next(shot.parent.glob(shot.stem.replace("_real", "_mean.*"))) for shot in shots)
        return [(_load(shot), _load(truth)) for shot, truth in zip(shots, truths, strict=True)]

    def clean(self) -> list[np.ndarray]:
        if not self.folder:
            return [photographs.coffee(), photographs.chelsea(), photographs.rocket()]
        return [
            np.asarray(Image.open(path).convert("RGB")) for path in sorted((self.folder / "clean").iterdir())
        ]

    def images(self, name: str) -> Iterator[np.ndarray]:
        """All of a set, truths too. There are no stand-ins."""
        paths = sorted((self.folder / name).iterdir()) if self.folder else []
        return (_load(path) for path in paths if path.suffix.lower() in (".png", ".jpg", ".webp", ".tif"))

    def all_photos(self) -> Iterator[np.ndarray]:
        """Clean and noisy, from cameras and microscopes."""
        if not self.folder:
            yield from (*self.clean(), *(noisy for noisy, _ in self.simulated()))
        for name in _PHOTO_SETS.split():
            yield from self.images(name)

    def volumes(self) -> dict[str, np.ndarray]:
        """From 0 to 255."""
        if not self.folder:
            return {
                "a slow tilt": np.stack([photographs.camera()[at : at + 128, 200:328] for at in range(12)])
            }
        stacks = {
            name: tifffile.imread(self.folder / f"stacks/{name}.tif") for name in ("mri_head", "chromosomes")
        }
        return {name: stack * (255 / stack.max()) for name, stack in stacks.items()}

    def simulated(self) -> list[Pair]:
        """Kodak through a simulated camera, at three exposures, with and without JPEG."""
        return [
            (add_camera_noise(clean, np.random.default_rng(index), photons, jpeg_quality=quality), clean)
            for index, (clean, photons, quality) in enumerate(
                zip(map(self.kodak, KODAK_SIX), (100, 300, 1000) * 2, (None, 92) * 3, strict=True)
            )
        ]

    def gaussian(self, sigma: float | Sequence[float]) -> list[Pair]:
        return with_gaussian(map(self.kodak, KODAK_SIX), sigma)

    def megapixel(self) -> np.ndarray:
        """1024x1024 pixels of a real noisy photograph, for timing."""
        pairs = self.real("cc15")
        return np.ascontiguousarray(np.tile(pairs[9 % len(pairs)][0], (4, 4, 1))[:1024, :1024])


def with_gaussian(images: Iterable[np.ndarray], sigma: float | Sequence[float]) -> list[Pair]:
    """As floats, so that the noise is not clipped."""
    return [
        (add_gaussian_noise(clean.astype(np.float32), np.random.default_rng(seed), sigma), clean)
        for seed, clean in enumerate(images)
    ]
