"""The operations that a job applies to each plane. They are small values that can be sent to Dask workers."""

from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import TYPE_CHECKING, Any, Protocol, Self, runtime_checkable

import denoise_cli
from denoise_cli.arguments import Report
from denoise_cli.batch.channels import options_for
from denoise_cli.batch.region import as_stored
from denoise_cli.runtime.pool import Progress

if TYPE_CHECKING:
    import numpy as np

    from denoise_cli.batch.window import Slot
    from denoise_cli.files.metadata.record import Metadata
    from denoise_cli.files.picture import Plane
    from denoise_cli.methods.output import OutputConversion
    from denoise_cli.methods.pipeline.stages import Source
    from denoise_cli.methods.stacks import StackMethod


@dataclass
class PlaneTask:
    """What an operation is given for one plane."""

    slot: "Slot"
    index: int
    progress: Progress
    report: Report
    mask_out: "np.ndarray | None" = None
    """An array for the operation to fill with its flags, if `--mask-out` asks for them."""
    fractions: bool = False
    """Whether the result is converted to another type, and so must not be rounded to the plane's type."""
    neighbours: "list[Slot]" = field(default_factory=list)
    metadata: "Metadata | None" = None
    plan: Any = None
    """The denoising plan for the plane's channel, or None if the plane is processed on its own."""
    is_preview: bool = False
    rescales: bool = False
    """Whether the neighbouring planes store their values on different scales."""
    steps: tuple[int, int] = (1, 1)
    """The spacing of the plane's samples in the picture's pixels, as (down, across)."""

    @property
    def plane(self) -> "Plane":
        return self.slot.plane


class Operation(Protocol):
    @property
    def method(self) -> str: ...

    @property
    def options(self) -> dict[str, Any]:
        """The options that the user gave, keyed by their names in the API."""

    def load(self) -> object:
        """Import what the work needs."""

    def for_channel(self, names: tuple[str, ...], index: int) -> "Operation | None":
        """Return the operation for one channel of a hyperstack, or None to leave that channel unchanged."""

    def for_non_image_data(self, plane: "Plane") -> "Operation | None":
        """Return the operation for a plane that holds non-image data, such as a map of z scores.

        That operation makes a report but changes nothing. None means that the plane is processed as usual.
        """

    def __call__(self, task: PlaneTask) -> "np.ndarray": ...


@runtime_checkable
class Planning(Protocol):
    def plan(self, sample: list[list[PlaneTask]]) -> Any:
        """Return a plan for all the planes of a channel, made from sample pairs of adjacent planes."""


@dataclass(frozen=True)
class _Call:
    method: str
    options: dict[str, Any]

    def for_channel(self, names: tuple[str, ...], index: int) -> Self | None:
        options = options_for(self.options, names, index)
        return None if options is None else replace(self, options=options)

    def for_non_image_data(self, plane: "Plane") -> Self | None:
        if self.method == "estimate" or (self.method == "auto" and plane.content):
            # With `auto`, a plane whose header states its content is left to `--assume`.
            return None
        options = {name: value for name, value in self.options.items() if name != "color_strength"}
        return replace(self, options=options | {"strength": 0.0})


class Denoise(_Call):
    """A call of one of the package's public methods."""

    def load(self) -> Any:
        return getattr(denoise_cli, self.method)

    def __call__(self, task: PlaneTask) -> "np.ndarray":
        task.report["method"] = self.method.replace("_", "-")
        plane, options = task.plane, dict(self.options)
        if task.mask_out is not None:
            options["mask_out"] = task.mask_out
        if task.fractions:
            options["dtype"] = "float32"
        return self.load()(
            plane.pixels, valid=plane.valid, progress=task.progress, report=task.report, **options
        )


class DenoiseAcross(_Call):
    """A call of `auto`, `mcwnnm` or `estimate`, which can use a shared plan and neighbouring planes."""

    def load(self) -> Any:
        # This lookup lets only one thread at a time import the module.
        home = getattr(denoise_cli, self.method).__module__
        return getattr(import_module(home), f"{self.method}_method")

    def plan(self, sample: list[list[PlaneTask]]) -> Any:
        if not sample:
            return None
        method = self._method(sample[0][0])
        return method.plan([[self._prepared(task.slot, task)[1] for task in pair] for pair in sample])

    def __call__(self, task: PlaneTask) -> "np.ndarray":
        from denoise_cli.files.units import as_stored_values, with_rescale_of

        method, (output, source) = self._method(task), self._prepared(task.slot, task)
        neighbours = [slot for slot in task.neighbours if slot.is_like(task.slot)]
        if task.rescales and not self._is_in_units(task):
            neighbours = [
                replace(it, plane=with_rescale_of(task.plane, it.plane), prepared=None) for it in neighbours
            ]
        others = [self._prepared(slot, task)[1] for slot in neighbours]
        result, report = method(source, task.plan, others, task.progress)
        task.report.update(report if self.method == "estimate" else {"method": self.method} | report)
        result = output.finished(result, task.report)
        return as_stored_values(result, task.plane, task.fractions) if self._is_in_units(task) else result

    def _is_in_units(self, task: PlaneTask) -> bool:
        """Return whether the planes are rescaled to the instrument's units before they are filtered.

        They are not if the noise level comes from `sigma` or a profile, since those are in stored values.
        """
        return task.rescales and not (self.options.get("sigma") or self.options.get("profile"))

    def _method(self, task: PlaneTask) -> "StackMethod":
        settings = {key: it for key, it in self.options.items() if key not in ("nodata", "noise_region")}
        # A thumbnail has a different size and less noise, so its noise is estimated without the region.
        if (region := self.options.get("noise_region")) and not task.is_preview:
            orientation = task.metadata.orientation if task.metadata else 1
            settings["noise_region"] = as_stored(region, task.plane.size, orientation, task.steps)
        if task.index:  # Only the first plane's map is shown.
            settings.pop("sigma_map", None)
        return self.load()(**settings)

    def _prepared(self, slot: "Slot", task: PlaneTask) -> "tuple[OutputConversion, Source]":
        from denoise_cli.files.units import in_units, stored_zero
        from denoise_cli.methods.output import OutputConversion
        from denoise_cli.methods.pipeline.stages import Source
        from denoise_cli.methods.pipeline.step import HeaderHints

        if slot.prepared is None:
            plane, dtype = slot.plane, "float32" if task.fractions else None
            output = OutputConversion(plane.pixels, plane.valid, self.options.get("nodata"), dtype)
            zero = stored_zero(plane)
            if self._is_in_units(task):
                output, zero = OutputConversion(in_units(plane), output.canvas.given_valid, None, None), 0.0
            is_linear = task.metadata.is_linear if task.metadata and plane.pixels.itemsize > 1 else None
            header = HeaderHints(
                plane.content,
                plane.albedo,
                plane.jpeg_tables,
                is_linear,
                plane.is_rendered,
                zero,
                plane.clips_at,
            )
            slot.prepared = output, Source(output.canvas, header)
        return slot.prepared


@dataclass(frozen=True)
class AddNoise:
    """Adds each kind of noise whose amount is set, in the order in which they arise in a real picture."""

    seed: int = 0
    camera: float | None = None
    photons: float | None = None
    sigma: str | None = None
    impulses: float | None = None
    salt_pepper: float | None = None
    white: float | None = None
    method = "add_noise"

    @property
    def options(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if value is not None}

    def load(self) -> Any:
        from denoise_cli.noise import synthesis

        return synthesis

    def for_channel(self, names: tuple[str, ...], index: int) -> Self:
        return replace(self, **options_for({"sigma": self.sigma}, names, index) or {}) if self.sigma else self

    def for_non_image_data(self, plane: "Plane") -> None:
        return None

    def __call__(self, task: PlaneTask) -> "np.ndarray":
        import zlib

        import numpy as np

        synthesis, clean = self.load(), task.plane.pixels
        # The seed includes the pixels, so that each image gets its own noise whatever its file name.
        rng = np.random.default_rng([self.seed, task.index, zlib.crc32(np.ascontiguousarray(clean).data)])
        task.report.update(self.options)
        noisy, white = clean, self.white or task.plane.top
        if self.camera is not None:
            noisy = synthesis.add_camera_noise(noisy, rng, self.camera, white=white)
        if self.photons is not None:
            noisy = synthesis.add_photon_noise(noisy, rng, self.photons, white=white)
        if self.sigma is not None:
            task.report["sigma"] = synthesis.sigma_values(self.sigma, clean, white)
            noisy = synthesis.add_gaussian_noise(noisy, rng, task.report["sigma"])
        if self.impulses is not None:
            noisy = synthesis.add_random_impulses(noisy, rng, self.impulses, white=white)
        if self.salt_pepper is not None:
            noisy = synthesis.add_salt_and_pepper(noisy, rng, self.salt_pepper, white=white)
        if task.plane.valid is not None and noisy is not clean:
            np.copyto(np.atleast_3d(noisy), np.atleast_3d(clean), where=~np.atleast_3d(task.plane.valid))
        return noisy
