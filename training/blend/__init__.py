"""Fits the blend, the network that follows the engine."""
