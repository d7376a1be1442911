"""A small network that measures noise. It outputs levels and spectra, never pixels."""
