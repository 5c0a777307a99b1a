"""Several basins: which are known, where another may lie, and when the best is polished."""
