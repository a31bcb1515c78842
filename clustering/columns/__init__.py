"""Decides what each column is, and how its values become numbers or levels.

`evidence` gathers what a table shows of a column, `meaning` makes a `Column` of that, and `roles`
adds what the job asks. `statistics` judges again once every row has been read. A model stores its
columns, `agreement` checks each file against them, and `reading` converts the values.

Before all that, `text_types` gives the cells of CSV files and sheets the types of a Parquet file.
"""
