"""Runs passes over blocks, on threads or on a Dask cluster. It knows no model."""
