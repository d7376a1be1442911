"""Fits the blend, the network that corrects the result of the low-rank filter (the engine)."""
