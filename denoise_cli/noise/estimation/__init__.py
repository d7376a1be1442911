"""Measuring the noise of an image, blind."""
