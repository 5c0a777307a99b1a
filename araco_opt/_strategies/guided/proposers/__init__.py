"""The sources of points. Each owns its state and its pending points, and none calls another."""
