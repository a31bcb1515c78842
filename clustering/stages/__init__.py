"""The stages of a run, one file each: load, scan, prepare, search, refine, choose, label, publish.

`pipeline` has their order, and `context` what they share. `inspect` and `sample` are the commands
of those names. A stage wires packages together, and gives each the few values that it needs.
"""
