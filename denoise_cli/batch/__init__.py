"""Turns inputs into a plan of jobs, and runs it locally or on Dask. Planning does not import numpy."""
