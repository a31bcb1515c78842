"""What is said about clusters: profiles, names, ids and drift."""
