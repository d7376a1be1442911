"""Seeded noise for tests, benchmarks and training.

Each `add_` function takes an (H, W) or (H, W, C) array and a `numpy.random.Generator`, and returns a new
array of the same shape and type: integers are rounded and clipped, floats are not clipped. `white` is the
value of full brightness; by default an integer type's largest value, and 1 for floats.
"""

from denoise_cli.noise.synthesis.camera import Camera, add_camera_noise
from denoise_cli.noise.synthesis.simple import (
    add_gaussian_noise,
    add_photon_noise,
    add_random_impulses,
    add_salt_and_pepper,
    sigma_values,
)

__all__ = [
    "Camera",
    "add_camera_noise",
    "add_gaussian_noise",
    "add_photon_noise",
    "add_random_impulses",
    "add_salt_and_pepper",
    "sigma_values",
]
