"""From batches of columns to a scaled Dask array and a sample of it."""
