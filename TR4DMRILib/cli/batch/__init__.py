"""Runs the methods on a table of cases, on a Dask cluster."""
