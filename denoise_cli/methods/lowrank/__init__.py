"""Non-local low-rank denoising."""

from denoise_cli.methods.lowrank.driver import mcwnnm

__all__ = ["mcwnnm"]
