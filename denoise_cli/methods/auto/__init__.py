"""Recognising the kind of data, and removing its noise."""

from denoise_cli.methods.auto.driver import auto

__all__ = ["auto"]
