"""Noise models, their estimation and their synthesis."""
