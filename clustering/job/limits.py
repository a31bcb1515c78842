"""Sizes beyond which a job is refused at once. They are set well above real use."""

MOST_FEATURES = 10_000
MOST_CLUSTERS = 100_000
# `merged` needs a component for each cluster, and its time grows with the cube of their number.
MOST_MERGED_CLUSTERS = 1000  # at the low end of a sweep; above that it grows only while that pays
MOST_SIZED_CLUSTERS = 2048  # with `sizes`. More would each have too few rows to set their price by
MOST_VALUES = 100_000  # different ones in a category
MOST_VALUE_CHARACTERS = 50 * 10**6  # in all the different values of a described category
MOST_FITS = 100_000  # in one sweep
MOST_LINE_BYTES = 2**20
MOST_WORKBOOK_BYTES = 250 * 10**6  # once unpacked
MOST_SHEET_CELLS = 20 * 10**6  # from A1 to the last row and column with a value
MOST_JOB_BYTES = 2**20
