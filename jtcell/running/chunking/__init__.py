"""Divide runs among chunks, and take a chunk through its periods."""
