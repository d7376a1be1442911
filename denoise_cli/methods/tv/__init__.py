"""Total-variation denoising."""

from denoise_cli.methods.tv.driver import admm_tv, fpo_atv, fpo_itv

__all__ = ["admm_tv", "fpo_atv", "fpo_itv"]
