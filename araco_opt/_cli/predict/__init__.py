"""The `predict` command, which asks the model of a study or a saved run about one point."""
