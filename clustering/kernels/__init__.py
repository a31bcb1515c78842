"""The inner loops, compiled by Numba. They take and return arrays, and release the GIL."""
