"""The `ask` and `tell` commands, for trials that are done by hand."""
