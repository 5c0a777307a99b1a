"""Sheets of trials, in CSV or xlsx, as people save them."""
