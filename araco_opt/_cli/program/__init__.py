"""Calls of an outside program: its folder, its inputs, its process and its outputs."""
