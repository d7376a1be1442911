"""Phrases for a report's one-line summary."""

from denoise_cli.noise.estimation.impulses import Impulses
from denoise_cli.noise.model import NoiseModel

# Noise that covers more than this share of the frame is described as covering all of it.
_WHOLE_FRAME_SHARE = 0.95
_SMALL_SHARE = 0.5


def describe_noise(kind: str, sigmas: list[float], noisy_share: float) -> str:
    if kind == "none":
        return "no noise"
    shown = (
        ", ".join(f"{sigma:.3g}" for sigma in sigmas)
        if len(sigmas) <= 4
        else f"{min(sigmas):.3g} to {max(sigmas):.3g}"
    )
    where = "" if noisy_share > _WHOLE_FRAME_SHARE else f" in {max(noisy_share, 0.01):.0%} of the frame"
    return f"{kind} noise{where}, sigma {shown}"


def describe_impulses(impulses: Impulses) -> str:
    return f"{100 * impulses.share:.2g}% {impulses.kind} impulses"


def how_to_overrule(model: NoiseModel) -> str:
    """Return a hint for the end of the summary if a blind estimate may have missed noise, or else ""."""
    is_settled = model.noisy_share >= _SMALL_SHARE and not model.is_discounted
    return "" if is_settled else " (if there is noise all over, use --assume noise)"


def describe_filter(preset: str, neighbours: int) -> str:
    planes = "plane" if neighbours == 1 else "planes"
    return f"{preset} preset" + (f", with {neighbours} neighbouring {planes}" if neighbours else "")
