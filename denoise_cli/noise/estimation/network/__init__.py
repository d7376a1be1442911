"""A small network that measures noise. It gives levels and spectra, and never a pixel."""
