"""Grids of settings, computed chunk by chunk into a folder."""
