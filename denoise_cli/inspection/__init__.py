"""Tools to view and score results: metrics, parameter sweeps and figures."""
