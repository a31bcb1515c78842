"""Speed and memory, beside scikit-learn. docs/benchmarks.md has the commands and the figures."""
