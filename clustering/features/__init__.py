"""Turns batches of columns into a scaled Dask array, and draws a sample of it."""
