"""Sizes beyond which a job is refused at once. They are set well above real use."""

MOST_FEATURES = 10_000
MOST_CLUSTERS = 100_000
MOST_VALUES = 100_000  # different ones in a category
MOST_FITS = 100_000  # in one sweep
MOST_LINE_BYTES = 2**20
MOST_JOB_BYTES = 2**20
