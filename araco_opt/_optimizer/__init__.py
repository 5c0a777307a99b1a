"""The public face of the engine: users' input on the way in, and results on the way out."""
