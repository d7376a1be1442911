"""Fitting the working presets to simulated shots, for quality against time."""
