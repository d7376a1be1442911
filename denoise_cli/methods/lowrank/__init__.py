"""The non-local low-rank filter. The `mcwnnm` function is in `driver`."""
