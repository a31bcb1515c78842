"""Writes SQL: a cluster's rule, and the query that labels a table as a model does."""
