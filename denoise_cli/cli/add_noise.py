"""The `add-noise` command."""

from typing import Annotated

from denoise_cli.arguments import ArgumentError
from denoise_cli.batch.operations import AddNoise
from denoise_cli.cli.options import BatchOptions, Seed, noise_level, number, option
from denoise_cli.cli.running import run_batch
from denoise_cli.files.discovery import NOISY

_DEFAULT_SIGMA = "10%"


def add_noise(
    batch: BatchOptions,
    sigma: Annotated[
        str | None,
        noise_level(
            "--sigma",
            "--gaussian",
            help="Add white Gaussian noise with this standard deviation, in the file's values (20), for "
            "each channel (40,20,30), or as a percentage of the full range (8%).",
        ),
    ] = None,
    photons: Annotated[
        float | None,
        number(
            "--photons",
            positive=True,
            help="Add photon noise, with this many photons in a white pixel. Try 100.",
        ),
    ] = None,
    camera: Annotated[
        float | None,
        number(
            "--camera",
            positive=True,
            help="Add a camera's noise, with this many photons in a white pixel. Try 500. It simulates a "
            "Bayer sensor, demosaicking, white balance and gamma. Write a .jpg to add compression "
            "too.",
        ),
    ] = None,
    impulses: Annotated[
        str | None,
        option(
            "--impulses",
            metavar="SHARE",
            help="Give a random value to this fraction of the samples, such as 0.3 or 30%.",
        ),
    ] = None,
    salt_pepper: Annotated[
        str | None,
        option("--salt-pepper", metavar="SHARE", help="Turn this fraction of the samples black or white."),
    ] = None,
    white: Annotated[
        float | None,
        number(
            "--white",
            positive=True,
            help="The value of white. Default: the integer type's maximum, or 1 for floats.",
        ),
    ] = None,
    seed: Seed = 0,
) -> int:
    """Add repeatable noise to images, to make test input.

    You can combine several kinds of noise. If you name none, --sigma 10% is used. a.png gives a.noisy.png,
    and shots/ gives shots.noisy/. Integers are rounded and clipped, but floats are not.

    Examples:
        denoise add-noise truth.png --sigma 25 -o noisy.png
        denoise add-noise truth.png --camera 300 --salt-pepper 1% --seed 7
    """
    shares = _share("--impulses", impulses), _share("--salt-pepper", salt_pepper)
    if all(amount is None for amount in (camera, photons, sigma, *shares)):
        sigma = _DEFAULT_SIGMA
    return run_batch(
        batch, AddNoise(seed, camera, photons, sigma, *shares, white), tag=NOISY, keeps_size=False
    )


def _share(flag: str, text: str | None) -> float | None:
    if text is None:
        return None
    try:
        share = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        share = -1
    if not 0 <= share <= 1:
        raise ArgumentError(f"{flag} must be a share from 0 to 1, or from 0% to 100%, not {text!r}")
    return share
