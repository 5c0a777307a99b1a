"""Models of the calls so far. They see features and values, and know nothing of a search."""
