"""Seeing and scoring results: metrics, sweeps of a setting, and figures."""
