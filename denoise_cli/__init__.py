"""Image denoising with no tuning. The methods load on first use, so that importing this is cheap."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from denoise_cli.runtime.forks import importing

if TYPE_CHECKING:
    from denoise_cli.methods.auto import auto
    from denoise_cli.methods.estimate import estimate
    from denoise_cli.methods.impulse import impulse
    from denoise_cli.methods.lowrank.driver import mcwnnm
    from denoise_cli.methods.tv import admm_tv, fpo_atv, fpo_itv

__version__ = "0.4.0"
__all__ = ["admm_tv", "auto", "estimate", "fpo_atv", "fpo_itv", "impulse", "mcwnnm"]

_HOMES = {
    "admm_tv": "methods.tv",
    "auto": "methods.auto",
    "estimate": "methods.estimate",
    "fpo_atv": "methods.tv",
    "fpo_itv": "methods.tv",
    "impulse": "methods.impulse",
    "mcwnnm": "methods.lowrank.driver",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with importing():
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
