"""The table of a run's trials, its pending points, and reading the results that fill it."""
