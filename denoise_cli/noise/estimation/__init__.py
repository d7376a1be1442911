"""Blind estimation of an image's noise."""
