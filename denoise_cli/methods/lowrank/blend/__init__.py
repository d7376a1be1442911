"""The filter's last stage: a small network reweights frequency bands of the engine's result and residual."""
