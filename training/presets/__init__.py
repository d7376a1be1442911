"""Fits the `fast`, `balanced` and `best` presets to simulated shots, trading quality against time."""
