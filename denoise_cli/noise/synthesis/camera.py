"""A simulated camera: a sensor, and the processing that shapes its noise."""

import io
from dataclasses import dataclass, field

import numpy as np

from denoise_cli.arguments import ArgumentError, check_count, check_number
from denoise_cli.noise.synthesis.demosaic import Demosaicker, bayer_colours
from denoise_cli.noise.synthesis.simple import MOST_PHOTONS, in_type_of, white_level
from denoise_cli.pixels.blur import blurred
from denoise_cli.pixels.color import YCBCR, light_to_srgb, mix, srgb_to_light


@dataclass(frozen=True)
class Camera:
    """The defaults are a plain camera that does nothing about its noise. Widths are in pixels."""

    photons: float = 500.0  # the count at white
    read_noise: float = 2.0  # in photons
    # Typical of a daylight shot: green needs the least gain, so red and blue come out noisier.
    white_balance: tuple[float, float, float] = (2.0, 1.0, 1.7)
    color_matrix: np.ndarray | None = None  # from the sensor's colours to sRGB; its rows sum to 1
    clips_raw: bool = False  # whether to clip at black and white before demosaicking
    balances_raw: bool = False  # whether white balance comes before demosaicking instead of after
    demosaicker: Demosaicker = field(default_factory=Demosaicker)
    chroma_blur: float = 0.0
    smoothing: float = 0.0  # the share of luma's fine detail removed where it is no stronger than the noise
    smoothing_width: float = 1.0
    sharpening: float = 0.0  # the amount of an unsharp mask on luma
    sharpening_width: float = 1.0
    jpeg_quality: int | None = None
    jpeg_subsampling: str = "4:2:0"

    def shoot(self, scene: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Simulate a photograph of an (H, W, C) float32 sRGB scene. Both range from 0 to 1."""
        light = srgb_to_light(scene)
        shot = light_to_srgb((light + self._noise(light, rng)).clip(0, 1))
        if self.chroma_blur or self.smoothing or self.sharpening:
            shot = self._processed(shot, scene)
        if self.jpeg_quality is not None:
            shot = through_jpeg(shot, self.jpeg_quality, self.jpeg_subsampling)
        return shot

    def _noise(self, light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        height, width, channels = light.shape
        if channels != 3 or min(height, width) == 1:
            return self._sensor_noise(light, rng)
        if self.color_matrix is not None:
            light = (light @ np.linalg.inv(self.color_matrix).T.astype(np.float32)).clip(0)
        gains = np.array(self.white_balance, np.float32)
        mosaic = np.take_along_axis(light / gains, bayer_colours(height, width)[..., None], axis=2)[..., 0]
        raw = self._sensor_noise(mosaic, rng)
        if self.balances_raw:
            by_site = gains[bayer_colours(height, width)]
            noise = self.demosaicker(raw * by_site, mosaic * by_site)
        else:
            noise = self.demosaicker(raw, mosaic) * gains
        return noise if self.color_matrix is None else noise @ self.color_matrix.T.astype(np.float32)

    def _sensor_noise(self, light: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        mean = np.minimum(light.astype(float) * self.photons, MOST_PHOTONS)
        photons = rng.poisson(mean) - mean + rng.normal(0, self.read_noise, light.shape)
        noise = (photons / self.photons).astype(np.float32)
        return (light + noise).clip(0, 1) - light if self.clips_raw else noise

    def _processed(self, shot: np.ndarray, scene: np.ndarray) -> np.ndarray:
        matrix = YCBCR if shot.shape[2] == 3 else np.eye(shot.shape[2])
        planes, clean = (mix(matrix, np.moveaxis(each, 2, 0)) for each in (shot, scene))
        if self.chroma_blur:
            planes[1:] = blurred(planes[1:], self.chroma_blur)
        if self.smoothing:
            luma_and_noise = np.stack([planes[0], planes[0] - clean[0]])
            detail, noise = luma_and_noise - blurred(luma_and_noise, self.smoothing_width)
            limit = 3 * np.mean(noise**2) + 1e-12
            planes[0] -= self.smoothing * detail * limit**2 / (limit**2 + blurred(detail**2, 1.0) ** 2)
        if self.sharpening:
            planes[0] += self.sharpening * (planes[0] - blurred(planes[0], self.sharpening_width))
        return np.moveaxis(mix(np.linalg.inv(matrix), planes), 0, 2).clip(0, 1)


def add_camera_noise(
    image: np.ndarray,
    rng: np.random.Generator,
    photons: float = 500.0,
    *,
    read_noise: float = 2.0,
    jpeg_quality: int | None = None,
    white: float | None = None,
) -> np.ndarray:
    """Photograph an sRGB image again, with a sensor that counts `photons` at white.

    The steps: inverse gamma, inverse white balance, a Bayer mosaic, photon noise and Gaussian `read_noise`
    (in photons), demosaicking, white balance, gamma, and JPEG if `jpeg_quality` is given. Only the noise is
    demosaicked, which a linear filter allows, so the input stays the exact truth: it is not blurred.
    An image that is not RGB is taken by a sensor with no colour filters.
    """
    check_number("photons", photons, positive=True)
    check_number("read_noise", read_noise)
    check_count("jpeg_quality", jpeg_quality, 1, 100)
    top = white_level(image, white)
    scene = np.nan_to_num(np.atleast_3d(image) / top).clip(0, 1).astype(np.float32)
    shot = Camera(photons, read_noise, jpeg_quality=jpeg_quality).shoot(scene, rng)
    return in_type_of(image, np.where(np.isfinite(image), shot.reshape(image.shape) * top, image))


def through_jpeg(shot: np.ndarray, quality: int, subsampling: str) -> np.ndarray:
    """Compress (H, W, C) values from 0 to 1 as a JPEG, and decode them again."""
    from PIL import Image

    if shot.shape[2] not in (1, 3):
        raise ArgumentError(f"jpeg_quality needs a grey or RGB image, not {shot.shape[2]} channels")
    levels, encoded = np.rint(shot * 255).astype(np.uint8), io.BytesIO()
    picture = Image.fromarray(levels if shot.shape[2] == 3 else levels[..., 0])
    picture.save(encoded, "JPEG", quality=quality, subsampling=subsampling)
    return np.atleast_3d(np.asarray(Image.open(encoded), np.float32)) / 255
