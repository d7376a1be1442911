"""Impulse noise removal, by Hu's two-phase method or by a default method that needs no parameters."""

from denoise_cli.methods.impulse.driver import impulse

__all__ = ["impulse"]
