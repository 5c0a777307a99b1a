"""The one summary of a result, and its forms: text, JSON and HTML."""
