"""Impulse noise: Hu's two-phase method, and a default that sets itself."""

from denoise_cli.methods.impulse.driver import impulse

__all__ = ["impulse"]
