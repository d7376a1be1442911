"""Fits the network that measures noise. docs/training.md says how to run it."""
