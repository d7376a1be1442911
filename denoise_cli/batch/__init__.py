"""From inputs to a plan of jobs, and running it here or on Dask. Planning imports no numpy."""
