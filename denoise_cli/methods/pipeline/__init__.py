"""The stages of `auto`, `mcwnnm` and `estimate`: detect, decide, transform, estimate, filter and audit."""
