"""The model of a run, which speaks of named outputs at users' points."""
