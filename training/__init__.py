"""Fits the network that measures noise. docs/internals/training.md says how to run it."""
