"""The denoising commands. An option that is not given is left to the method of the same name."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Annotated, Any

from denoise_cli.arguments import (
    DEFAULT_NEIGHBORS,
    MOST_NEIGHBORS,
    ArgumentError,
    AutoPreset,
    ImpulseKind,
    ImpulsePreset,
    LowRankPreset,
    Potential,
    RootSolver,
    TvSolver,
    parse_kinds,
)
from denoise_cli.batch.operations import Denoise, DenoiseAcross
from denoise_cli.cli.options import (
    FILES,
    AutoOverruling,
    ColorEffect,
    DenoiseOptions,
    Effect,
    Overruling,
    choice,
    count,
    noise_level,
    number,
    option,
    option_group,
)
from denoise_cli.cli.running import run_batch
from denoise_cli.cli.terminal import say

_WEIGHT_HELP = (
    "The weight of the total variation, for values on a 0-1 scale. Integers are divided by their type's "
    "range. If the image fills that range, 0.02 is light and 0.1 is heavy. By default, the weight is "
    "chosen from the estimated noise."
)
_PRESET_HELP = "Choose between speed and quality. Default: balanced."

Tolerance = Annotated[
    float | None,
    number(
        "--tol",
        help="Stop when the result is this close to the exact solution, in 8-bit levels RMS. Default: 0.1.",
    ),
]
ColorStrength = Annotated[
    float | None,
    number("--color-strength", help="How strongly to remove colour noise. Default: the value of --strength."),
]
MaxIter = Annotated[
    int | None,
    count(
        "--max-iter", help="Stop after this many iterations, with a warning if --tol has not been reached."
    ),
]


@option_group
class FixedPointOptions:
    weight: Annotated[float | None, number("--weight", "--mu", help=_WEIGHT_HELP)] = None
    tol: Tolerance = None
    max_iter: MaxIter = None
    solver: Annotated[
        TvSolver | None,
        choice(
            "--solver",
            TvSolver,
            help="The iteration to use. picard is the slower, published one. Default: accelerated.",
        ),
    ] = None
    coupled: Annotated[
        bool | None,
        option("--coupled/--no-coupled", help="Make the channels share their edges. Default: --no-coupled."),
    ] = None


@option_group
class StackOptions:
    neighbors: Annotated[
        int | None,
        count(
            "--neighbors",
            least=0,
            most=MOST_NEIGHBORS,
            help="How many adjacent slices or frames to use on each side. With 0, each plane is denoised "
            f"alone. Default: {DEFAULT_NEIGHBORS}.",
        ),
    ] = None
    sequence: Annotated[
        bool,
        option(
            "--sequence",
            help="Treat the images of a folder as one stack, ordered by the numbers in their names.",
        ),
    ] = False
    profile: Annotated[
        str | None,
        option(
            "--profile",
            metavar="FILE",
            help="Use the noise profile in this file instead of estimating the noise. `estimate "
            "--save-profile` writes one.",
        ),
    ] = None


def auto(
    overruling: AutoOverruling,
    stack: StackOptions,
    effect: ColorEffect,
    batch: DenoiseOptions,
    preset: Annotated[AutoPreset | None, choice("--preset", AutoPreset, help=_PRESET_HELP)] = None,
    color_strength: ColorStrength = None,
) -> int:
    """Find out what the noise is, and remove it.

    This command removes camera noise, white noise, photon noise, impulses and mixtures of them. It also
    recognises special data, such as renders, striped frames, faxes, label maps and Bayer mosaics.
    `denoise FILE...` is short for it. a.png gives a.denoised.png, a camera's a.nef gives a.denoised.dng,
    and shots/ gives shots.denoised/.

    Examples:
        denoise photo.jpg
        denoise auto photo.jpg --preset best --strength 0.6 --color-strength 1
        denoise auto scan.png --noise-region 0,0,96,96
        denoise auto photo.jpg --assume jpeg,no-impulses -o smooth.png
        denoise auto photo.jpg --color-space ycbcr --channels cb,cr
    """
    return _run_across(
        batch, "auto", effect, stack, preset=preset, color_strength=color_strength, **asdict(overruling)
    )


def fpo_atv(tv: FixedPointOptions, effect: ColorEffect, batch: DenoiseOptions) -> int:
    """Anisotropic total variation, by the fixed-point proximity iteration.

    This method is very fast. It favours vertical and horizontal edges, which suits text, plans and bar codes.

    Examples:
        denoise fpo-atv scan.png
        denoise fpo-atv scan.png -o clean.png --weight 0.05 --solver picard
    """
    return _run(batch, "fpo_atv", effect, **asdict(tv))


def fpo_itv(tv: FixedPointOptions, effect: ColorEffect, batch: DenoiseOptions) -> int:
    """Isotropic total variation, by the fixed-point proximity iteration.

    This method is very fast. It keeps edges in any direction, but flattens fine texture.

    Examples:
        denoise fpo-itv photo.jpg
        denoise fpo-itv photo.jpg -o clean.png --weight 0.05 --color-space ycbcr --channels y
    """
    return _run(batch, "fpo_itv", effect, **asdict(tv))


def admm_tv(
    effect: ColorEffect,
    batch: DenoiseOptions,
    weight: Annotated[float | None, number("--weight", "--tau", help=_WEIGHT_HELP)] = None,
    penalty: Annotated[
        float | None,
        number(
            "--penalty",
            positive=True,
            help="ADMM's penalty parameter. It changes the speed, but not the solution.",
        ),
    ] = None,
    tol: Tolerance = None,
    max_iter: MaxIter = None,
) -> int:
    """Anisotropic total variation, by row and column ADMM.

    This method reaches the same result as fpo-atv, by solving the rows and the columns exactly in turn.

    Examples:
        denoise admm-tv scan.png --weight 0.05 -v
    """
    return _run(batch, "admm_tv", effect, weight=weight, penalty=penalty, tol=tol, max_iter=max_iter)


def mcwnnm(
    overruling: Overruling,
    stack: StackOptions,
    effect: ColorEffect,
    batch: DenoiseOptions,
    preset: Annotated[
        LowRankPreset | None,
        choice(
            "--preset",
            LowRankPreset,
            help=f"{_PRESET_HELP} paper is the published algorithm, which is very slow.",
        ),
    ] = None,
    color_strength: ColorStrength = None,
    sigma: Annotated[
        str | None,
        noise_level(
            "--sigma",
            help="The standard deviation of white noise, in the file's values (20), for each channel "
            "(40,20,30), or as a percentage of the sample type's range (8%). By default, the noise "
            "is estimated.",
        ),
    ] = None,
    patch_size: Annotated[
        int | None,
        count("--patch-size", least=2, most=16, help="The width of a patch in pixels, from 2 to 16."),
    ] = None,
    group_size: Annotated[
        int | None,
        count("--group-size", least=2, most=512, help="The number of patches in a group, from 2 to 512."),
    ] = None,
    search_radius: Annotated[
        int | None,
        count(
            "--search-radius", most=64, help="How many pixels away to look for similar patches, from 1 to 64."
        ),
    ] = None,
) -> int:
    """Non-local low-rank denoising (MC-WNNM).

    This method groups similar patches and keeps what they have in common, so that texture survives.

    Examples:
        denoise mcwnnm shots/ -r -o clean/ --update
        denoise mcwnnm photo.jpg --sigma 40,20,30 --preset best
    """
    if preset == "paper" and (stack.neighbors or stack.sequence):
        raise ArgumentError(
            "--preset paper denoises each plane alone, so it cannot use --neighbors or --sequence"
        )
    if preset == "paper" and color_strength is not None:
        raise ArgumentError("--preset paper weighs the channels itself, so it cannot use --color-strength")
    for flag, given in ("--profile", stack.profile), ("--noise-region", overruling.noise_region):
        if given is not None and (sigma or preset == "paper"):
            raise ArgumentError(
                f"{flag} replaces the estimate, so it cannot be used with --sigma or --preset paper"
            )
    if preset == "paper" and not (batch.run.quiet or batch.dry_run):
        say("--preset paper is slow: expect minutes for each megapixel. The other presets take seconds.")
    settings: dict[str, Any] = {
        "color_strength": color_strength,
        "patch_size": patch_size,
        "group_size": group_size,
        "search_radius": search_radius,
    }
    return _run_across(
        batch, "mcwnnm", effect, stack, preset=preset, sigma=sigma, **settings, **asdict(overruling)
    )


@option_group
class ImpulseOptions:
    preset: Annotated[
        ImpulsePreset | None,
        choice(
            "--preset",
            ImpulsePreset,
            help="The method to use. balanced, the default, chooses its own settings. paper is the "
            "published two-phase method, and acwmf and dpvm each run one of its phases.",
        ),
    ] = None
    kind: Annotated[
        ImpulseKind | None,
        choice(
            "--kind",
            ImpulseKind,
            help="The kind of impulse to remove. hot removes only bright outliers, and dead only dark "
            "ones. Default: auto.",
        ),
    ] = None
    mad_scale: Annotated[
        float | None, number("--mad-scale", help="How much local contrast raises the detector's thresholds.")
    ] = None
    beta: Annotated[float | None, number("--beta", help="The weight of smoothness in the restoration.")] = (
        None
    )
    alpha: Annotated[
        float | None, number("--alpha", positive=True, help="The shape parameter of the potential.")
    ] = None
    potential: Annotated[
        Potential | None,
        choice(
            "--potential", Potential, help="The edge-preserving potential of the restoration. Default: power."
        ),
    ] = None
    root_solver: Annotated[
        RootSolver | None,
        choice(
            "--root-solver", RootSolver, help="The solver for each pixel's equation. Default: secant-like."
        ),
    ] = None


def impulse(
    own: ImpulseOptions,
    effect: Effect,
    batch: DenoiseOptions,
    mask_out: Annotated[
        str | None,
        option(
            "--mask-out",
            metavar="PATH",
            help="Save an image in which the changed pixels are white. For several inputs, give a folder. "
            "To limit which pixels may change, use --mask.",
            section=FILES,
        ),
    ] = None,
) -> int:
    """Remove impulses: salt and pepper, random values, hot or dead pixels.

    Pixels that are not detected as impulses stay exactly as they were.

    Examples:
        denoise impulse scan.png --mask-out flags.png
        denoise impulse stack.tif --kind hot
        cat scan.png | denoise impulse - -o - > clean.png
    """
    return _run(batch, "impulse", effect, mask_out, **asdict(own))


def _run(
    batch: DenoiseOptions, name: str, effect: Effect, mask_out: str | None = None, **options: Any
) -> int:
    return _run_method(batch, Denoise(name, _given(effect, options)), effect, {}, mask_out=mask_out)


def _run_across(batch: DenoiseOptions, name: str, effect: Effect, stack: StackOptions, **options: Any) -> int:
    if stack.profile is not None:
        if options["noise_region"] is not None:
            raise ArgumentError("--profile and --noise-region each replace the estimate, so give only one")
        from denoise_cli.noise.profile import as_json, load_channels

        # The file is read here, so that a cluster's workers need no access to it.
        options["profile"] = as_json(load_channels(stack.profile))
    usual = 0 if options["preset"] == "paper" else DEFAULT_NEIGHBORS
    return _run_method(
        batch,
        DenoiseAcross(name, _given(effect, options)),
        effect,
        {"neighbors": stack.neighbors, "sequence": stack.sequence or None, "profile": stack.profile},
        neighbors=usual if stack.neighbors is None else stack.neighbors,
        sequence=stack.sequence,
        # Compressing a deblocked JPEG to its old size would bring the blocks back.
        keeps_size="jpeg" not in parse_kinds("--assume", options["assume"])[0],
    )


def _run_method(
    batch: DenoiseOptions,
    operation: Denoise | DenoiseAcross,
    effect: Effect,
    said: dict[str, Any],
    **settings: Any,
) -> int:
    """Run a method. `said` holds the options to report that the operation lacks, or has in another form."""
    return run_batch(
        batch,
        operation,
        said={"dtype": effect.dtype, **said, "parts": batch.parts},
        mask=batch.mask,
        parts=batch.parts,
        residual=batch.residual,
        html=batch.html,
        dtype=effect.dtype,
        nodata=effect.nodata,
        **settings,
    )


def _given(effect: Effect, options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that were given. `dtype` is left to the writer, which knows the file's range."""
    settings = {**asdict(effect), **options, "dtype": None}
    return {key: value for key, value in settings.items() if value is not None}


COMMANDS: dict[str, Callable[..., int]] = {
    "auto": auto,
    "mcwnnm": mcwnnm,
    "impulse": impulse,
    "fpo-itv": fpo_itv,
    "fpo-atv": fpo_atv,
    "admm-tv": admm_tv,
}
