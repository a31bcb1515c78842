"""What a run stores: its folder, models, labels, tables and metrics."""
