"""The file format: checksummed lines of JSON. docs/saved-files.md describes it."""
