"""The job: its keys, its files, its `where` clause and its limits."""
