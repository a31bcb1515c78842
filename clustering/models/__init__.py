"""The mathematics of each model, with no knowledge of Dask, files or Prefect.

`contract.py` says what a model must offer, and `clustering/registry.py` lists the models.
"""
