"""The `araco-opt` command. A mistake of the user's is a ValueError, and is shown as its text."""
