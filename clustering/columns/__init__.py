"""Decides what each column is, and how its values become numbers or levels.

`evidence` gathers what a table shows of a column, `meaning` makes a `Column` of that, and `roles`
adds what the job asks. `statistics` judges again once every row has been read. A model stores its
columns, and `agreement` checks each file against them.
"""
