"""The file format: checksummed lines of JSON. docs/file-format.md describes it.

Every key is written out here, so that no name elsewhere in the library is part of the format.
"""
