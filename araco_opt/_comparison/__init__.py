"""`compare`: methods on problems from the same seeds, and their ranks, tests and tables."""
