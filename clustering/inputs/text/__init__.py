"""Delimited text, converted once to Parquet in the scratch folder."""
