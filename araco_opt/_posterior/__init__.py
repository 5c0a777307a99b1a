"""The posterior: calls in, and out the mean of each output at any point, with its error."""
