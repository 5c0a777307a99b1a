"""Runners call the objective: one run with `minimize`, many with `repeat`."""
