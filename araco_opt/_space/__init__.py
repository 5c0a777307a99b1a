"""The search space: user values to floats and back."""
