"""report.html, from a run's stored files alone. It is HTML and SVG, with no script."""
